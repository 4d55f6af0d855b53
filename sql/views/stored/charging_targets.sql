-- What users have asked of their cars.
SELECT * FROM target_rows
