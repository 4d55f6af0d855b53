-- Revisions work as in forecast_rows. Flows are empty without a forecast, and money without prices.
CREATE TABLE schedule_rows (
    site_id VARCHAR NOT NULL,
    issued_at TIMESTAMPTZ NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    step_minutes INTEGER NOT NULL,
    mode VARCHAR NOT NULL,
    soc_source VARCHAR NOT NULL,
    battery_min_kw DOUBLE NOT NULL,
    battery_max_kw DOUBLE NOT NULL,
    reserve_kwh DOUBLE NOT NULL,
    deferrable_kw DOUBLE NOT NULL,
    charge_kw DOUBLE,
    discharge_kw DOUBLE,
    import_kw DOUBLE,
    export_kw DOUBLE,
    curtail_kw DOUBLE,
    soc_kwh DOUBLE,
    import_max_kw DOUBLE,
    export_max_kw DOUBLE,
    pv_kw DOUBLE,
    load_kw DOUBLE,
    buy_per_kwh DOUBLE,
    sell_per_kwh DOUBLE,
    value_per_kwh DOUBLE,
    cost DOUBLE,
    cost_without_battery DOUBLE,
    currency VARCHAR,
    breach VARCHAR,
    fallback VARCHAR,
    revision INTEGER NOT NULL,
    superseded BOOLEAN NOT NULL,
    stored_at TIMESTAMPTZ NOT NULL
);

-- A pause is in force from paused_at until resumed_at.
CREATE TABLE pause_rows (
    site_id VARCHAR NOT NULL,
    paused_at TIMESTAMPTZ NOT NULL,
    resumed_at TIMESTAMPTZ,
    reason VARCHAR
);
