-- When each site was left on self-consumption by an operator. resumed_at is empty while it still is.
SELECT * FROM pause_rows
