-- Forecast errors by local day and by how many days ahead the forecast was made.
-- published by day of: day
SELECT * FROM lead_score_rows
