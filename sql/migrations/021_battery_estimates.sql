-- One row for each site whose battery can be estimated from its meter, rewritten by each scoring.
CREATE TABLE battery_estimate_rows (
    site_id VARCHAR NOT NULL,
    day DATE NOT NULL,
    usable_kwh DOUBLE NOT NULL,
    stated_usable_kwh DOUBLE NOT NULL,
    round_trip_efficiency DOUBLE NOT NULL,
    stated_round_trip_efficiency DOUBLE NOT NULL,
    cycles DOUBLE NOT NULL,
    warning VARCHAR
);
