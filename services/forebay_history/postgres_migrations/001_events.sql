-- Every event that is not transient. The key is the event's id, so a repeated write changes nothing.
CREATE TABLE events (
    run       text COLLATE "C" NOT NULL,
    portfolio text COLLATE "C" NOT NULL,
    kind      text COLLATE "C" NOT NULL,
    time      timestamptz NOT NULL,
    subject   text COLLATE "C" NOT NULL,
    revision  bigint NOT NULL,
    body      text NOT NULL,
    PRIMARY KEY (run, portfolio, kind, time, subject, revision)
);

-- The newest event of each kind and subject, transient ones included.
CREATE TABLE newest (
    LIKE events,
    first_seen timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (kind, run, portfolio, subject)
);

DO $$
BEGIN
    -- The setting exists when the server has preloaded the extension.
    IF current_setting('timescaledb.disable_load', true) = 'off' THEN
        CREATE EXTENSION IF NOT EXISTS timescaledb;
        PERFORM create_hypertable('events', by_range('time', INTERVAL '90 days'), create_default_indexes => false);
    END IF;
END $$;
