-- History for people and dashboards: the event log again, in typed columns. `forebay_history.tables` fills them.
-- A row holds the newest revision of its fact. `time` is the start of the quarter-hour that it covers.

CREATE TABLE telemetry (
    run         text COLLATE "C" NOT NULL,
    portfolio   text COLLATE "C" NOT NULL,
    plant       text NOT NULL,
    time        timestamptz NOT NULL,
    level_m     double precision NOT NULL,
    turbine_m3s double precision NOT NULL,
    spill_m3s   double precision NOT NULL,
    pump_m3s    double precision NOT NULL,
    power_mw    double precision NOT NULL,
    fcr_mw      double precision NOT NULL,
    quality     text NOT NULL,
    known_at    timestamptz NOT NULL,
    revision    bigint NOT NULL,
    PRIMARY KEY (run, portfolio, plant, time)
);

-- Wind, solar and batteries. Only a battery has energy_mwh.
CREATE TABLE injections (
    run        text COLLATE "C" NOT NULL,
    portfolio  text COLLATE "C" NOT NULL,
    asset      text NOT NULL,
    time       timestamptz NOT NULL,
    power_mw   double precision NOT NULL,
    energy_mwh double precision,
    known_at   timestamptz NOT NULL,
    revision   bigint NOT NULL,
    PRIMARY KEY (run, portfolio, asset, time)
);

-- A battery has no flows.
CREATE TABLE setpoints (
    run         text COLLATE "C" NOT NULL,
    portfolio   text COLLATE "C" NOT NULL,
    asset       text NOT NULL,
    time        timestamptz NOT NULL,
    turbine_m3s double precision,
    pump_m3s    double precision,
    power_mw    double precision NOT NULL,
    fcr_mw      double precision NOT NULL,
    manual      boolean NOT NULL,
    fallback    boolean NOT NULL,
    known_at    timestamptz NOT NULL,
    revision    bigint NOT NULL,
    PRIMARY KEY (run, portfolio, asset, time)
);

-- Every value that a series has had: a correction, or a newer forecast, is another row with a later known_at.
CREATE TABLE series (
    run       text COLLATE "C" NOT NULL,
    portfolio text COLLATE "C" NOT NULL,
    series    text NOT NULL,
    role      text NOT NULL,
    time      timestamptz NOT NULL,
    known_at  timestamptz NOT NULL,
    value     double precision NOT NULL,
    source    text NOT NULL,
    revision  bigint NOT NULL,
    PRIMARY KEY (run, portfolio, series, role, time, known_at)
);

CREATE TABLE positions (
    run       text COLLATE "C" NOT NULL,
    portfolio text COLLATE "C" NOT NULL,
    market    text NOT NULL,
    time      timestamptz NOT NULL,
    sold_mw   double precision NOT NULL,
    price     double precision,
    confirmed boolean NOT NULL,
    known_at  timestamptz NOT NULL,
    revision  bigint NOT NULL,
    PRIMARY KEY (run, portfolio, market, time)
);

-- `lines` has the money by statement line, and `total` is its sum. Costs are negative.
CREATE TABLE settlements (
    run          text COLLATE "C" NOT NULL,
    portfolio    text COLLATE "C" NOT NULL,
    time         timestamptz NOT NULL,
    sold_mw      double precision NOT NULL,
    injected_mw  double precision NOT NULL,
    imbalance_mw double precision NOT NULL,
    price        double precision NOT NULL,
    short_price  double precision NOT NULL,
    long_price   double precision NOT NULL,
    lines        jsonb NOT NULL,
    total        double precision NOT NULL,
    estimated    boolean NOT NULL,
    known_at     timestamptz NOT NULL,
    revision     bigint NOT NULL,
    PRIMARY KEY (run, portfolio, time)
);

-- A row whenever an alarm is raised, reworded or cleared, at that moment.
CREATE TABLE alarms (
    run       text COLLATE "C" NOT NULL,
    portfolio text COLLATE "C" NOT NULL,
    service   text NOT NULL,
    code      text NOT NULL,
    about     text NOT NULL,
    time      timestamptz NOT NULL,
    severity  text NOT NULL,
    message   text NOT NULL,
    active    boolean NOT NULL,
    revision  bigint NOT NULL,
    PRIMARY KEY (run, portfolio, service, code, about, time, revision)
);

-- Plans and their forecasts are long and seldom read, so they are views of the log.
-- `purpose` is "control", or the market that was bid in.
CREATE VIEW plans AS
SELECT run, portfolio, subject AS purpose, events.time AS made_at, revision, plant.key AS plant,
       kept.plan_start + period.steps_before * INTERVAL '15 minutes' AS time, period.steps * 15 AS minutes,
       planned.level_m[number], planned.turbine_m3s[number], planned.spill_m3s[number], planned.power_mw[number],
       planned.generate_above[number]
FROM events,
     jsonb_to_record(body::jsonb) AS kept (plan_start timestamptz, period_steps integer[], plants jsonb),
     jsonb_each(kept.plants) AS plant,
     jsonb_to_record(plant.value) AS planned (
         level_m float8[], turbine_m3s float8[], spill_m3s float8[], power_mw float8[], generate_above float8[]),
     LATERAL (SELECT number::integer, steps, sum(steps) OVER (ORDER BY number) - steps AS steps_before
              FROM unnest(kept.period_steps) WITH ORDINALITY AS p (steps, number)) AS period
WHERE kind = 'kept_plan';

CREATE VIEW forecasts AS
SELECT run, portfolio, subject AS purpose, events.time AS made_at, revision, forecast.key AS series,
       kept.forecast_start + (step.number - 1) * INTERVAL '15 minutes' AS time, step.value::float8
FROM events,
     jsonb_to_record(body::jsonb) AS kept (forecast_start timestamptz, forecasts jsonb),
     jsonb_each(kept.forecasts) AS forecast,
     jsonb_array_elements_text(forecast.value) WITH ORDINALITY AS step (value, number)
WHERE kind = 'kept_plan';

DO $$
DECLARE
    tables text[] := ARRAY['telemetry', 'injections', 'setpoints', 'series', 'positions', 'settlements', 'alarms'];
    name text;
BEGIN
    IF EXISTS (SELECT FROM pg_extension WHERE extname = 'timescaledb') THEN
        FOREACH name IN ARRAY tables LOOP
            PERFORM create_hypertable(name, by_range('time', INTERVAL '90 days'), create_default_indexes => false);
        END LOOP;
    END IF;
    -- Roles belong to the whole server, and not every owner of a database may create one.
    BEGIN
        CREATE ROLE forebay_reader NOLOGIN;
    EXCEPTION WHEN duplicate_object OR unique_violation OR insufficient_privilege THEN
        NULL;
    END;
    IF EXISTS (SELECT FROM pg_roles WHERE rolname = 'forebay_reader') THEN
        FOREACH name IN ARRAY tables || ARRAY['plans', 'forecasts'] LOOP
            EXECUTE format('GRANT SELECT ON %I TO forebay_reader', name);
        END LOOP;
    END IF;
END $$;
