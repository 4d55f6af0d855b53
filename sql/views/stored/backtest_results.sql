-- Each strategy's bill and indicators, by site. The rows without a site_id are the fleet's.
SELECT * FROM backtest_result_rows
