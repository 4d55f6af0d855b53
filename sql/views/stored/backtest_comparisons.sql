-- Diebold-Mariano tests on daily costs; negative means that strategy was cheaper. The fleet's rows have no site_id.
SELECT * FROM backtest_comparison_rows
