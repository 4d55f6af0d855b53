-- What moving the flexible loads saved, and what cars were given in backtests.
ALTER TABLE settlement_rows ADD COLUMN cost_unplanned DOUBLE;
ALTER TABLE settlement_rows ADD COLUMN unplanned_billing_state VARCHAR;
ALTER TABLE backtest_result_rows ADD COLUMN car_kwh DOUBLE;
ALTER TABLE backtest_result_rows ADD COLUMN car_missing_kwh DOUBLE;
