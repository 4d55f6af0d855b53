-- Every issue of every battery plan, in its newest revision.
-- In the warehouse it lacks the replaced steps of re-plans, which are published from the archive.
-- published by day of: issued_at
SELECT * EXCLUDE (superseded, archived) FROM schedule_rows WHERE NOT superseded
