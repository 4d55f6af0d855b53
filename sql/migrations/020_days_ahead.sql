-- Not `step_minutes`, which would be ambiguous in users' queries that join `forecasts` with `sites` or `readings`.
ALTER TABLE forecast_rows ADD COLUMN interval_minutes INTEGER;
ALTER TABLE forecast_rows ADD COLUMN lead_days INTEGER DEFAULT 1;

-- An earlier issue's step is the greatest common divisor of its rows' distances. One lone row is taken to be at the site's.
UPDATE forecast_rows SET interval_minutes = issues.minutes
FROM (
    SELECT site_id, issued_at, revision, coalesce(
        nullif(list_reduce(list(DISTINCT minutes), lambda one, other: gcd(one, other)), 0), any_value(step_minutes)
    ) AS minutes
    FROM (
        SELECT site_id, issued_at, revision,
            (epoch(time) - epoch(min(time) OVER (PARTITION BY site_id, issued_at, revision)))::BIGINT // 60 AS minutes
        FROM forecast_rows
    ) LEFT JOIN site_rows USING (site_id)
    GROUP BY site_id, issued_at, revision
) AS issues
WHERE forecast_rows.site_id = issues.site_id AND forecast_rows.issued_at = issues.issued_at
    AND forecast_rows.revision = issues.revision;

-- Forecasts from before a change of step had no scores.
INSERT INTO unscored_periods SELECT site_id, min(time), max(time) FROM forecast_rows GROUP BY site_id;

-- What each issue hands to the next: see sunplan/forecast/calibration.py and fleet_totals.py.
CREATE TABLE calibration_rows (
    site_id VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    lead_days INTEGER NOT NULL,
    issued_at TIMESTAMPTZ NOT NULL,
    learned_until TIMESTAMPTZ NOT NULL,
    low DOUBLE NOT NULL,
    high DOUBLE NOT NULL,
    day_low DOUBLE NOT NULL,
    day_high DOUBLE NOT NULL
);
CREATE TABLE fleet_calibration_rows (
    period VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    issued_at TIMESTAMPTZ NOT NULL,
    low DOUBLE NOT NULL,
    high DOUBLE NOT NULL,
    covariance DOUBLE NOT NULL,
    variance DOUBLE NOT NULL
);

-- Totals follow from the forecasts, so a changed rerun of an issue replaces them. The fleet's have no site_id.
CREATE TABLE daily_forecast_rows (
    site_id VARCHAR,
    target VARCHAR NOT NULL,
    day DATE NOT NULL,
    issued_at TIMESTAMPTZ NOT NULL,
    lead_days INTEGER NOT NULL,
    mean_kwh DOUBLE NOT NULL,
    q10_kwh DOUBLE NOT NULL,
    q50_kwh DOUBLE NOT NULL,
    q90_kwh DOUBLE NOT NULL,
    sites INTEGER NOT NULL,
    missing_sites INTEGER NOT NULL
);
CREATE TABLE fleet_forecast_rows (
    target VARCHAR NOT NULL,
    issued_at TIMESTAMPTZ NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    interval_minutes INTEGER NOT NULL,
    lead_days INTEGER NOT NULL,
    mean_kw DOUBLE NOT NULL,
    q10_kw DOUBLE NOT NULL,
    q50_kw DOUBLE NOT NULL,
    q90_kw DOUBLE NOT NULL,
    sites INTEGER NOT NULL,
    missing_sites INTEGER NOT NULL
);

-- A step keeps only the last correction that was made before it ended.
CREATE TABLE intraday_forecast_rows (
    site_id VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    issued_at TIMESTAMPTZ NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    interval_minutes INTEGER NOT NULL,
    mean_kw DOUBLE NOT NULL,
    q05_kw DOUBLE NOT NULL,
    q10_kw DOUBLE NOT NULL,
    q25_kw DOUBLE NOT NULL,
    q50_kw DOUBLE NOT NULL,
    q75_kw DOUBLE NOT NULL,
    q90_kw DOUBLE NOT NULL,
    q95_kw DOUBLE NOT NULL
);

-- Derived like forecast_score_rows.
CREATE TABLE lead_score_rows (
    site_id VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    day DATE NOT NULL,
    lead_days INTEGER NOT NULL,
    steps BIGINT NOT NULL,
    mae_kw DOUBLE NOT NULL,
    rmse_kw DOUBLE NOT NULL,
    bias_kw DOUBLE NOT NULL,
    pinball_kw DOUBLE NOT NULL,
    coverage_80 DOUBLE
);

CREATE TABLE backtest_lead_score_rows (
    backtest_id VARCHAR NOT NULL,
    site_id VARCHAR,
    target VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    lead_days INTEGER NOT NULL,
    unit VARCHAR NOT NULL,
    mae DOUBLE,
    rmse DOUBLE,
    bias DOUBLE,
    pinball DOUBLE,
    coverage_80 DOUBLE,
    fallback_share DOUBLE,
    steps BIGINT NOT NULL
);
CREATE TABLE backtest_total_score_rows (
    backtest_id VARCHAR NOT NULL,
    total VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    lead_days INTEGER NOT NULL,
    unit VARCHAR NOT NULL,
    mae DOUBLE NOT NULL,
    width DOUBLE NOT NULL,
    coverage_80 DOUBLE,
    totals BIGINT NOT NULL
);
