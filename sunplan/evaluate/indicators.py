"""What each strategy cost and how it used the battery, per site and for the fleet (the rows without a site).

RCD, DER, RSL, CES and SCD follow Kut and Pietrucha-Urbanik (2025). The data dictionary spells them out.
"""

import polars as pl

_SERIES = ["site_id", "currency", "strategy"]
_SUMMED = [
    *("bill", "pv_kwh", "load_kwh", "import_kwh", "export_kwh", "curtailed_kwh", "pv_export_kwh"),
    *("billed_steps", "unbilled_steps", "breach_steps", "turnover", "car_kwh", "car_need_kwh"),
]
_AVERAGED = ["cycles", "der", "ces", "charges_per_day"]

# A share of almost nothing is noise, so an indicator is empty unless its base is above these.
_LEAST_SAVING = 0.001  # that a battery could make, as a share of the money that changes hands without one
_LEAST_ENERGY = 0.01  # of PV or of load, as a share of the two together
_LEAST_CHARGES_PER_DAY = 0.02  # under the inverter's rule, in capacities. Spending the first charge is no cycling.


def daily_costs(steps: pl.DataFrame) -> pl.DataFrame:
    """The cost of each site, strategy and local day that has a billed step."""
    return steps.drop_nulls("cost").group_by(*_SERIES, "day", maintain_order=True).agg(pl.col("cost").sum())


def with_fleet(days: pl.DataFrame) -> pl.DataFrame:
    """Daily costs, followed by the fleet's. Currencies are never added up."""
    fleet = days.group_by("currency", "strategy", "day", maintain_order=True).agg(pl.col("cost").sum())
    return pl.concat([days, fleet], how="diagonal")


def site_totals(steps: pl.DataFrame) -> pl.DataFrame:
    """The sums that `summarise` needs, so that the steps need not be kept."""
    billed, battery_kw = pl.col("cost").is_not_null(), pl.col("charge_kw") - pl.col("discharge_kw")

    def kwh(power: pl.Expr) -> pl.Expr:
        return (power * pl.col("step_minutes") / 60).sum()

    used_pv_kw = (pl.col("pv_kw") - pl.col("curtail_kw")).clip(lower_bound=0)
    soc_error = (pl.col("soc_kwh") - pl.col("planned_soc_kwh")).abs() / pl.col("capacity_kwh")
    return (
        steps.drop_nulls("currency")
        .group_by(_SERIES, maintain_order=True)
        .agg(
            *(kwh(pl.col(f"{name}_kw")).alias(f"{name}_kwh") for name in ("pv", "import", "export", "car")),
            pl.col("car_need_kwh").sum(),
            load_kwh=kwh(pl.col("load_kw") + pl.col("car_kw").fill_null(0)),
            bill=pl.col("cost").sum(),
            turnover=pl.col("cost").abs().sum(),
            curtailed_kwh=kwh(pl.col("curtail_kw")),
            pv_export_kwh=kwh(pl.min_horizontal("export_kw", used_pv_kw)),
            billed_steps=billed.sum().cast(pl.Int64),
            unbilled_steps=(~billed).sum().cast(pl.Int64),
            breach_steps=pl.col("breach").sum().cast(pl.Int64),
            cycles=kwh(battery_kw.abs() / pl.col("capacity_kwh")) / 2,
            charges_per_day=kwh(pl.col("charge_kw") / pl.col("capacity_kwh")) / kwh(billed / 24),
            der=_ratio(battery_kw.diff().abs(), pl.col("rated_kw")).mean(),
            ces=1 - soc_error.filter(billed).mean(),
        )
        .filter(pl.col("billed_steps") > 0)
    )


def summarise(totals: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
    """The rows of `backtest_results`. `totals` must include the strategies none, perfect and self-consumption."""
    fleet = totals.group_by("currency", "strategy", maintain_order=True).agg(
        pl.col(_SUMMED).sum(), pl.col(_AVERAGED).mean()
    )
    spread = with_fleet(days).group_by(_SERIES).agg(scd=pl.col("cost").std(ddof=0))

    def under(strategy: str, column: str) -> pl.Expr:
        return pl.col(column).filter(pl.col("strategy") == strategy).first().over("site_id", "currency")

    best = under("perfect", "bill")
    relative = _ratio(pl.col("bill") - best, under("none", "bill") - best, _LEAST_SAVING * under("none", "turnover"))
    least_kwh = _LEAST_ENERGY * (pl.col("pv_kwh").abs() + pl.col("load_kwh").abs())
    lost = _ratio(pl.col("pv_export_kwh") + pl.col("curtailed_kwh"), pl.col("pv_kwh"), least_kwh)
    imported = _ratio(pl.col("import_kwh"), pl.col("load_kwh"), least_kwh)
    has_pv = pl.col("pv_kwh") > 0  # else only the grid is metered, or nothing is made on site
    has_cars = pl.col("car_need_kwh") > 0
    rule_cycles = under("self-consumption", "charges_per_day") > _LEAST_CHARGES_PER_DAY
    return (
        pl.concat([totals, fleet], how="diagonal")
        .join(spread, on=_SERIES, how="left", nulls_equal=True, maintain_order="left")
        .select(
            *_SERIES,
            "bill",
            (100 * relative).alias("relative_cost"),
            (1 - lost).alias("self_consumption"),
            pl.when(has_pv).then(1 - imported).alias("self_sufficiency"),
            "cycles",
            "curtailed_kwh",
            pl.when(rule_cycles).then(1 - pl.col("cycles") / under("self-consumption", "cycles")).alias("rcd"),
            "der",
            lost.alias("rsl"),
            *("ces", "scd", "pv_kwh", "load_kwh", "import_kwh", "export_kwh"),
            *("billed_steps", "unbilled_steps", "breach_steps"),
            pl.when(has_cars).then("car_kwh").alias("car_kwh"),
            pl.when(has_cars)
            .then((pl.col("car_need_kwh") - pl.col("car_kwh")).clip(0).round(4))
            .alias("car_missing_kwh"),
        )
    )


def _ratio(part: pl.Expr, whole: pl.Expr, least: pl.Expr | float = 0.0) -> pl.Expr:
    """`part` over `whole`; null unless `whole` is above `least`."""
    return pl.when(whole > least + 1e-9).then(part / whole)
