-- So that views know when a reading arrived.
ALTER TABLE site_rows ADD COLUMN meter_delay_minutes DOUBLE DEFAULT 0;
