-- Empty in plans that no decision-focused model had a say in.
ALTER TABLE schedule_rows ADD COLUMN dfl_version VARCHAR;
