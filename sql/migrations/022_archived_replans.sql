-- A re-plan is archived: it is kept whole in a Parquet file, and this table keeps only the steps that no later plan
-- has replaced. Re-plans that were stored before stay here, whole.
ALTER TABLE schedule_rows ADD COLUMN archived BOOLEAN DEFAULT false;

-- The issues whose rows in the archive are missing or out of date.
CREATE TABLE archive_queue (
    site_id VARCHAR NOT NULL,
    issued_at TIMESTAMPTZ NOT NULL
);
