-- A sizing that differs from its subject's last one is added as a new study.
CREATE TABLE sizing_study_rows (
    study_id INTEGER NOT NULL,
    subject VARCHAR NOT NULL,
    site_id VARCHAR,
    method VARCHAR NOT NULL,
    currency VARCHAR NOT NULL,
    annual_load_kwh DOUBLE NOT NULL,
    notes VARCHAR NOT NULL,
    sized_at TIMESTAMPTZ NOT NULL,
    fingerprint VARCHAR NOT NULL
);

CREATE TABLE sizing_rows (
    study_id INTEGER NOT NULL,
    orientation VARCHAR,
    kwp DOUBLE NOT NULL,
    battery_kwh DOUBLE NOT NULL,
    dispatch VARCHAR NOT NULL,
    annual_pv_kwh DOUBLE NOT NULL,
    self_consumption DOUBLE,
    self_sufficiency DOUBLE NOT NULL,
    curtailment DOUBLE,
    investment DOUBLE NOT NULL,
    saving_per_year DOUBLE NOT NULL,
    payback_years DOUBLE,
    npv DOUBLE NOT NULL,
    self_consumption_low DOUBLE,
    self_consumption_high DOUBLE,
    saving_per_year_low DOUBLE,
    saving_per_year_high DOUBLE,
    payback_years_low DOUBLE,
    payback_years_high DOUBLE,
    npv_low DOUBLE,
    npv_high DOUBLE,
    in_range BOOLEAN NOT NULL,
    recommended BOOLEAN NOT NULL,
    shortest_payback BOOLEAN NOT NULL,
    best_without_battery BOOLEAN NOT NULL,
    limits_curtailment BOOLEAN NOT NULL
);
