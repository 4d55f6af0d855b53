-- Each flexible load's own plan, readings and stays, and what users have asked of their cars.
ALTER TABLE schedule_rows ADD COLUMN devices VARCHAR;

-- power_kw is the mean of step_minutes from time on. The other values hold at time.
CREATE TABLE device_rows (
    import_id INTEGER NOT NULL,
    overlapped BOOLEAN NOT NULL,
    site_id VARCHAR NOT NULL,
    device VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    step_minutes INTEGER NOT NULL,
    power_kw DOUBLE,
    plugged DOUBLE,
    soc DOUBLE,
    temp_c DOUBLE
);

CREATE TABLE stay_rows (
    import_id INTEGER NOT NULL,
    site_id VARCHAR NOT NULL,
    device VARCHAR NOT NULL,
    arrival TIMESTAMPTZ NOT NULL,
    departure TIMESTAMPTZ NOT NULL,
    energy_kwh DOUBLE NOT NULL
);

CREATE TABLE target_rows (
    site_id VARCHAR NOT NULL,
    device VARCHAR NOT NULL,
    stated_at TIMESTAMPTZ NOT NULL,
    source VARCHAR NOT NULL,
    departure TIMESTAMPTZ,
    soc DOUBLE,
    energy_kwh DOUBLE,
    at_once BOOLEAN NOT NULL
);
