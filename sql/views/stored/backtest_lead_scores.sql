-- Each model's errors in a backtest, by how many days ahead it forecast.
SELECT * FROM backtest_lead_score_rows
