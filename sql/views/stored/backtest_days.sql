-- Each strategy's cost, by site and local day.
SELECT * FROM backtest_day_rows
