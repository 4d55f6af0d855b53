-- Each model's forecast errors, by site and target. The rows without a site_id are the means over sites.
SELECT * FROM backtest_score_rows
