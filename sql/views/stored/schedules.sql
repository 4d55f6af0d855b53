-- Every issue of every battery plan, in its newest revision.
-- published by day of: issued_at
SELECT * EXCLUDE (superseded) FROM schedule_rows WHERE NOT superseded
