-- One row for each backtest. hindsight_share is the part of the weather that was not a timely forecast.
SELECT * FROM backtest_rows
