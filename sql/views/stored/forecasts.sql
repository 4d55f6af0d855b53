-- Every issue of every forecast, in its newest revision.
-- published by day of: issued_at
SELECT * EXCLUDE (superseded) FROM forecast_rows WHERE NOT superseded
