-- A changed rerun of an issue marks the old rows superseded and adds the next revision.
CREATE TABLE forecast_rows (
    site_id VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    issued_at TIMESTAMPTZ NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    model VARCHAR NOT NULL,
    model_version VARCHAR,
    fallback VARCHAR,
    mean_kw DOUBLE NOT NULL,
    q05_kw DOUBLE NOT NULL,
    q10_kw DOUBLE NOT NULL,
    q25_kw DOUBLE NOT NULL,
    q50_kw DOUBLE NOT NULL,
    q75_kw DOUBLE NOT NULL,
    q90_kw DOUBLE NOT NULL,
    q95_kw DOUBLE NOT NULL,
    revision INTEGER NOT NULL,
    superseded BOOLEAN NOT NULL,
    stored_at TIMESTAMPTZ NOT NULL
);

-- The UTC days of each view that is published by day, and whether the day's file is out of date.
CREATE TABLE partitions (
    view_name VARCHAR NOT NULL,
    day DATE NOT NULL,
    changed BOOLEAN NOT NULL
);
