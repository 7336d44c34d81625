-- The runs that are in live operation.
CREATE TABLE roster (
    run         text NOT NULL,
    portfolio   text NOT NULL,
    speed       double precision,
    phase       text NOT NULL DEFAULT 'starting',
    detail      text NOT NULL DEFAULT '',
    needs       text[] NOT NULL,
    retired     boolean NOT NULL DEFAULT false,
    -- Only for a run that was added through the API.
    options     text,
    case_zip    bytea,
    -- Its clock was told to stop. If the next clock starts without its case, it drops out at drops_at.
    clock_left  boolean NOT NULL DEFAULT false,
    drops_at    timestamptz,
    enrolled_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (run, portfolio)
);

-- The processes of the clock, the sources and the bridge. Renewing one row renews all of a copy's leases.
CREATE TABLE copies (
    id         text PRIMARY KEY,
    service    text NOT NULL,
    address    text NOT NULL,
    expires_at timestamptz NOT NULL,
    wants      text[] NOT NULL
);

CREATE TABLE run_leases (
    service text NOT NULL,
    key     text NOT NULL,
    holder  text REFERENCES copies ON DELETE SET NULL,
    epoch   bigint NOT NULL,
    PRIMARY KEY (service, key)
);
