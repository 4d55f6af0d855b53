-- How each model's totals over days and over the fleet did in a backtest.
SELECT * FROM backtest_total_score_rows
