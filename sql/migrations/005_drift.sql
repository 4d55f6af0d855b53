-- One row for each site and target, rewritten by each scoring.
CREATE TABLE drift_rows (
    site_id VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    day DATE NOT NULL,
    recent_mae_kw DOUBLE NOT NULL,
    usual_mae_kw DOUBLE NOT NULL,
    p_value DOUBLE NOT NULL,
    drifting BOOLEAN NOT NULL,
    drifting_since DATE
);
