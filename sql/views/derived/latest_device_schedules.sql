-- The newest plan for each flexible load and time.
SELECT * FROM device_schedules QUALIFY issued_at = max(issued_at) OVER (PARTITION BY site_id, time)
