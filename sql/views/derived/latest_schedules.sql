-- The newest plan for each site and time.
SELECT * FROM schedules QUALIFY issued_at = max(issued_at) OVER (PARTITION BY site_id, time)
