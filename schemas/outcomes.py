"""The columns of the views that say how forecasts and plans turned out."""

from sunplan.schemas.columns import Column, catalogued

_CURRENCY = Column("text", "The tariff's currency")
_BACKTEST = {"backtest_id": Column("text", "Identifies the backtest. An identical rerun has the same id")}
_SITE_OR_FLEET = _BACKTEST | {"site_id": Column("text", "The site; empty in the fleet's rows")}
_STRATEGY = {
    "currency": _CURRENCY,
    "strategy": Column("text", "What the battery did: see [backtests](../how-to/backtest.md)"),
}
_COVERAGE = Column(
    "number", "Per cent of readings between `q10_kw` and `q90_kw`, ideally 80. For PV, only daylight counts"
)

ACCURACY_COLUMNS = catalogued("site_id", "target", "day", "model", "model_version", "fallback") | {
    "model": Column("text", "The model that forecast the day; if several did, the one with the highest `q95_kw`"),
    "steps": Column("integer", "The day's steps that have both a forecast and a reading"),
    "actual_kw": Column("number", "The mean measured value. Load and net load leave out `deferrable_kw`"),
    "mae_kw": Column("number", "Mean absolute error of `q50_kw`"),
    "rmse_kw": Column("number", "Root mean squared error of `mean_kw`"),
    "bias_kw": Column("number", "`mean_kw` less the reading, on average; positive if the forecast was too high"),
    "pinball_kw": Column("number", "The pinball (quantile) loss, averaged over the seven quantiles"),
    "coverage_80": _COVERAGE,
    "persistence_mae_kw": Column(
        "number",
        "Mean absolute error of persistence, "
        "which repeats the same time of the latest day that was metered at the issue time",
    ),
    "skill": Column(
        "number",
        "The share of persistence's error that the forecast avoids: 1 is perfect, 0 is no better. "
        "Only steps that have both count",
    ),
}
LEAD_DAYS = Column("integer", "As in `forecasts`, or 0 for the forecast that was corrected within the day")
LEAD_ACCURACY_COLUMNS = (
    catalogued("site_id", "target", "day")
    | {"lead_days": LEAD_DAYS}
    | {name: ACCURACY_COLUMNS[name] for name in ("steps", "mae_kw", "rmse_kw", "bias_kw", "pinball_kw", "coverage_80")}
)
SCORE_WEIGHT_COLUMNS = {
    "coverage_steps": Column("integer", "The steps that count for `coverage_80`"),
    "skill_steps": Column("integer", "The steps that count for `persistence_mae_kw` and `skill`"),
    "skill_mae_kw": Column("number", "Mean absolute error of `q50_kw` on the `skill_steps`"),
}
DRIFT_COLUMNS = catalogued("site_id", "target") | {
    "day": Column("date", "The last local day that was scored"),
    "recent_mae_kw": Column("number", "Mean of `mae_kw` in the week up to `day`"),
    "usual_mae_kw": Column("number", "Mean of `mae_kw` in the four weeks before that week"),
    "p_value": Column("number", "The p-value of Welch's one-sided test that the error has grown"),
    "drifting": Column(
        "boolean", "Whether the error has grown by the factor `training.drift_ratio`, with a p-value below 0.01"
    ),
    "drifting_since": Column("date", "The `day` on which it was first flagged; empty if it does not drift"),
}
BATTERY_ESTIMATE_COLUMNS = catalogued("site_id") | {
    "day": Column("date", "The last of the 30 local days whose readings were used"),
    "usable_kwh": Column("number", "The energy that comes out on the AC side from `soc_max` down to `soc_min`"),
    "stated_usable_kwh": Column("number", "The same for the fleet file's battery, at the metered powers"),
    "round_trip_efficiency": Column("number", "The share of the energy that went in that came out, or still can"),
    "stated_round_trip_efficiency": Column("number", "The same for the fleet file's battery, at the metered powers"),
    "cycles": Column("number", "The energy that came out during the readings, in units of `usable_kwh`"),
    "warning": Column("text", "What the fleet file has more than 10 % off; otherwise empty"),
}
SAVINGS_COLUMNS = catalogued("site_id", "day") | {
    "currency": _CURRENCY,
    "basis": Column(
        "text", "`metered` if the battery's power was measured; `replayed` if it is estimated from the plans"
    ),
    "settled_steps": Column("integer", "The day's steps that have readings, prices and a plan; only they count"),
    "cost": Column(
        "number",
        "What those steps cost: energy, battery wear, any rise in the demand charge, "
        "and their share of the fixed charge",
    ),
    "cost_without_battery": Column("number", "What `cost` would have been without a battery"),
    "cost_self_consumption": Column(
        "number",
        "What `cost` would have been under the inverter's own rule, which stores surplus PV and covers the load",
    ),
    "saving": Column("number", "`cost_without_battery` less `cost`"),
    "saving_over_self_consumption": Column("number", "`cost_self_consumption` less `cost`"),
    "complete": Column("boolean", "Whether the day is settled in full, or lacks an hour at most"),
    "counted_saving": Column(
        "number",
        "What the day adds to a total: `saving` if it is `complete`. "
        "Otherwise only the saving on demand charges counts, and only once a complete day follows",
    ),
    "counted_saving_over_self_consumption": Column("number", "The same for `saving_over_self_consumption`"),
    "cost_unplanned": Column(
        "number",
        "What `cost_without_battery` would have been if cars had charged on arrival and the other flexible loads had "
        "run unplanned. It is empty unless one of them is metered",
    ),
    "saving_by_devices": Column(
        "number", "`cost_unplanned` less `cost_without_battery`. Add up several days, as a stay may cross midnight"
    ),
}
_BILL = catalogued("site_id") | {
    "month": Column("date", "The first day of the billing month"),
    "currency": _CURRENCY,
    "missing_steps": Column(
        "integer", "The month's steps that lack a reading or a price, those still to come included. 0 in a whole bill"
    ),
}
MONTHLY_BILL_COLUMNS = _BILL | {
    "amount": Column("number", "The sum of the month's `bill_items`, with VAT; empty if one of them is unknown"),
    "import_kwh": Column("number", "The energy from the grid, in the steps that were read"),
    "export_kwh": Column("number", "The energy to the grid, in the steps that were read"),
    "basis": Column(
        "text",
        "`grid meter`; `other meters` if any step's flows are derived from PV, load and battery; "
        "`without battery` if neither the grid nor the site's battery was metered",
    ),
    "steps": Column("integer", "The month's steps in which the site has a tariff"),
}
BILL_ITEM_COLUMNS = _BILL | {
    "position": Column("integer", "The item's place on the bill, from 1"),
    "item": Column("text", "Its `name` in the tariff, or the kind of charge"),
    "quantity": Column("number", "What it is charged on, such as the energy or the billed peak"),
    "unit": Column("text", "The unit of `quantity`"),
    "amount": Column("number", "What it costs before VAT, which is an item too; negative if earned, empty if unknown"),
}
BACKTEST_COLUMNS = _BACKTEST | {
    "first_day": Column("date", "The first local day replayed"),
    "last_day": Column("date", "The last local day replayed"),
    "models": Column("list", "The forecast models that were scored"),
    "strategies": Column("list", "The battery strategies that were billed"),
    "optimistic_sites": Column("list", "The sites at which observed weather stood in for forecasts"),
    "mlflow_run_id": Column("text", "Its run in the MLflow experiment `backtests`; empty if MLflow could not be used"),
    "ran_at": Column("time", "When it was run"),
}
BACKTEST_RESULT_COLUMNS = {
    **_SITE_OR_FLEET,
    **_STRATEGY,
    "bill": Column(
        "number",
        "The period's cost: energy, demand charges and fixed charges, and also battery wear, which no utility bills",
    ),
    "relative_cost": Column(
        "number",
        "`bill` on a scale on which perfect foresight is 0 and no battery is 100. Lower is better. "
        "It is empty if a battery could save almost nothing",
    ),
    "self_consumption": Column(
        "number",
        "The share of PV output that is neither exported nor curtailed. Battery losses count as use, "
        "unlike in `sizing`",
    ),
    "self_sufficiency": Column("number", "The share of the load that is not imported; empty without metered PV"),
    "cycles": Column(
        "number", "Equivalent full cycles: energy charged plus energy discharged, divided by twice the capacity"
    ),
    "curtailed_kwh": Column("number", "PV output that was curtailed"),
    "car_kwh": Column("number", "The energy that the cars were given; empty without cars"),
    "car_missing_kwh": Column(
        "number", "What the cars lacked when they left, of what the charger could have given. `bill` leaves it out"
    ),
    "rcd": Column(
        "number",
        "Reduction in cycling degradation: the share of `cycles` saved against the inverter's own rule. "
        "It is empty if that rule hardly charges the battery",
    ),
    "der": Column(
        "number",
        "Dynamic energy response (not distributed energy resources): "
        "the mean absolute change in battery power between steps, as a share of the rated power",
    ),
    "rsl": Column(
        "number",
        "Relative system losses: the share of PV output that is exported or curtailed, "
        "which is 1 less `self_consumption`",
    ),
    "ces": Column(
        "number",
        "Correction efficiency score: 1 less the mean gap between planned and actual stored energy, "
        "as a share of the capacity",
    ),
    "scd": Column("number", "Stability of cost decisions: the standard deviation of the daily cost. Lower is steadier"),
    "pv_kwh": Column("number", "The period's PV output, before curtailment"),
    "load_kwh": Column("number", "The period's consumption"),
    "import_kwh": Column("number", "The period's energy from the grid"),
    "export_kwh": Column("number", "The period's energy to the grid"),
    "billed_steps": Column("integer", "Steps that have readings and prices"),
    "unbilled_steps": Column("integer", "Steps that lack a reading or a price. The battery idles in them"),
    "breach_steps": Column("integer", "Steps in which a reserve or a grid limit was not kept"),
}
BACKTEST_DAY_COLUMNS = {
    **_BACKTEST,
    **catalogued("site_id", "day"),
    **_STRATEGY,
    "cost": Column("number", "The day's part of `backtest_results.bill`, battery wear and fixed charges included"),
}
BACKTEST_COMPARISON_COLUMNS = {
    **_SITE_OR_FLEET,
    **_STRATEGY,
    "against": Column("text", "The strategy that it is compared with"),
    "days": Column("integer", "The days on which both were billed"),
    "mean_daily_difference": Column("number", "The daily cost of `strategy` less that of `against`, on average"),
    "dm_statistic": Column("number", "The statistic of the Diebold-Mariano test; negative if `strategy` was cheaper"),
    "p_value": Column("number", "The test's two-sided p-value; empty for fewer than five days"),
}
BACKTEST_SCORE_COLUMNS = {
    **_SITE_OR_FLEET,
    **catalogued("target"),
    "model": Column("text", "A model family, or `champion` for what would have been published"),
    "unit": Column("text", "The unit of the errors: `% of kWp` for PV of a stated size, else `kW`"),
    "mae": Column("number", "Mean absolute error of the forecast's median, nights included"),
    "rmse": Column("number", "Root mean squared error of the forecast's mean"),
    "bias": Column("number", "The forecast's mean less the reading, on average"),
    "pinball": Column("number", "The pinball (quantile) loss, averaged over the seven quantiles"),
    "coverage_80": _COVERAGE,
    "fallback_share": Column("number", "The share of steps whose forecast needed a fallback"),
    "steps": Column("integer", "The steps that have both a forecast and a reading"),
}
BACKTEST_TOTAL_SCORE_COLUMNS = {
    **_BACKTEST,
    "total": Column("text", "What is summed: `site day`, `fleet day` or `fleet step`"),
    **catalogued("target"),
    "model": BACKTEST_SCORE_COLUMNS["model"],
    **catalogued("lead_days"),
    "unit": Column("text", "The unit of `mae` and `width`: `kWh` for days and `kW` for steps"),
    "mae": Column("number", "Mean absolute error of the total's median"),
    "width": Column("number", "The mean width of the 80 % band"),
    "coverage_80": Column("number", "Per cent of measured totals within the 80 % band"),
    "totals": Column("integer", "The totals that were measured in full. For PV, only steps in daylight count"),
}
