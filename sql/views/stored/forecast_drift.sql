-- Each site's error in the week up to `day` beside its usual error, as of the last `sunplan score`.
SELECT * FROM drift_rows
