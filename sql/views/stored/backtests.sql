-- One row for each backtest. At its optimistic_sites, observed weather stood in for forecasts.
SELECT * FROM backtest_rows
