"""The whole fleet's PV, load and net load, for each step and each day, with bands from how its sites err together.

If errors have the correlation r and half-widths s, their sum has the half-width sqrt(r (Σs)² + (1 - r) Σs²). The
correlation is a running estimate, and quantile tracking as in `calibration` corrects what the formula misses. All of it
needs only sums over sites, which shards make apart.

The net load is in turn a sum of three members: the fleet's load, less its PV, plus the net load of the sites that meter
only the grid. It has the target `_WHOLE` until it is published, to tell it from that last member.
"""

from dataclasses import dataclass
from datetime import datetime
from math import gcd

import polars as pl

from sunplan.forecast.calibration import corrections, step_weight
from sunplan.forecast.totals import narrowed, spread, sums, with_unit, without_unit
from sunplan.schemas.columns import BAND
from sunplan.schemas.tables import DAILY_FORECASTS, FLEET_FORECASTS, UTC_TIME, empty

_SERIES = ("period", "target")
FLEET_CALIBRATION = pl.Schema(
    dict.fromkeys(_SERIES, pl.String)  # a period is "step" or "day"
    | dict.fromkeys(("low", "high"), pl.Float64)  # the logarithms of the factors on the band's sides
    | dict.fromkeys(("covariance", "variance"), pl.Float64)  # running sums, whose ratio is the correlation
)

_WHOLE = "whole"
_INTERVAL = ("period", "time", "interval_minutes")
_FIRST_CORRELATIONS = {
    "step": {"pv": 0.5, "load": 0.04, "net": 0.25, _WHOLE: 0.0},
    "day": {"pv": 0.6, "load": 0.15, "net": 0.4, _WHOLE: 0.0},
}
_FIRST_DAYS = {"step": 1.0, "day": 3.0}  # how many days of errors those guesses count for
_MEMORY_DAYS = 45
_GAINS, _LOG_FACTORS = {"step": 0.3, "day": 0.15}, (-1.5, 1.2)
_WILDEST = 10  # in squared half-widths; a day that erred by more counts as if by this much


@dataclass(frozen=True)
class FleetForecast:
    """The fleet's rows of one issue."""

    steps: pl.DataFrame  # of `FLEET_FORECASTS`
    days: pl.DataFrame  # of `DAILY_FORECASTS`


@dataclass(frozen=True)
class FleetSums:
    """What some sites' issue adds to the fleet's."""

    site_ids: tuple[str, ...]
    forecasts: pl.DataFrame  # their `forecast_sums`
    errors: pl.DataFrame  # their `error_sums`


def first_fleet_calibration() -> pl.DataFrame:
    """The calibration of a fleet that has no errors to go by."""
    rows = [
        (period, target, 0.0, 0.0, correlation * _FIRST_DAYS[period], _FIRST_DAYS[period])
        for period, by_target in _FIRST_CORRELATIONS.items()
        for target, correlation in by_target.items()
    ]
    return pl.DataFrame(rows, FLEET_CALIBRATION, orient="row")


def forecast_sums(forecasts: pl.DataFrame, daily: pl.DataFrame) -> pl.DataFrame:
    """The sums over some sites that `fleet_forecast` needs, from their `FORECASTS` and their `DAILY_FORECASTS`."""
    days = without_unit(daily, "kwh").with_columns(time=pl.col("day").cast(UTC_TIME))
    rows = _members(without_unit(forecasts, "kw"), days)
    by_target = rows.group_by(*_INTERVAL, "target").agg(pl.max("lead_days"), sites=pl.len(), **sums())
    of_any = rows.group_by(_INTERVAL).agg(target=pl.lit(_WHOLE), sites=pl.col("site_id").n_unique())
    return pl.concat([by_target, of_any], how="diagonal")


def error_sums(steps: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
    """The sums over some sites that `learn_fleet` needs, from the `steps` and `days` that they `Learned` from."""
    rows = _members(steps, days, "actual").filter(lead_days=1)
    return rows.group_by(*_INTERVAL, "target").agg(**sums(), **_measured_sums())


def learn_fleet(calibration: pl.DataFrame, errors: pl.DataFrame) -> pl.DataFrame:
    """The fleet's calibration after new errors. These are the `error_sums` of all shards, one below the other."""
    by_target = _banded(errors.group_by(*_INTERVAL, "target").sum(), calibration)
    whole = _signed(by_target).group_by(*_INTERVAL, "target").agg(**sums(), **_measured_sums())
    rows = pl.concat([by_target, _banded(whole, calibration)], how="diagonal").filter(pl.col("squared_spread") > 0)

    weight = pl.when(period="day").then(1.0).otherwise(step_weight(pl.col("q90").max().over(_SERIES)))
    # The products of all pairs of errors, and what those would be if the errors were fully correlated.
    covariance = ((pl.col("actual") - pl.col("mean")) ** 2 - pl.col("squared_error")) / pl.col("summed_spread") ** 2
    size = pl.col("squared_error") / pl.col("squared_spread")
    tamed = pl.col("weight") * _WILDEST / size.clip(_WILDEST)
    gain = pl.col("period").first().replace_strict(_GAINS)
    learned = (
        rows.with_columns(weight=weight)
        .sort(*_SERIES, "time", "interval_minutes")
        .group_by(_SERIES)
        .agg(
            days=(pl.col("weight") * pl.col("diversity")).sum(),
            new_covariance=(tamed * covariance).sum(),
            new_variance=(tamed * size * pl.col("diversity")).sum(),
            **corrections(pl.col("weight") * pl.col("diversity"), gain),
        )
    )
    kept = (-pl.col("days") / _MEMORY_DAYS).exp()
    return (
        calibration.join(learned, on=_SERIES, how="left", maintain_order="left")
        .fill_null(0)
        .with_columns(
            *((pl.col(side) + pl.col(f"{side}_move")).clip(*_LOG_FACTORS) for side in ("low", "high")),
            *(pl.col(name) * kept + pl.col(f"new_{name}") for name in ("covariance", "variance")),
        )
        .select(FLEET_CALIBRATION.names())
    )


def fleet_forecast(parts: pl.DataFrame, calibration: pl.DataFrame, sites: int, issued_at: datetime) -> FleetForecast:
    """The forecast of a fleet of so many `sites`, from the `forecast_sums` of all its shards, one below the other.

    There is a net load only if some site has a forecast of load or of net load.
    """
    if parts.is_empty():
        return FleetForecast(empty(FLEET_FORECASTS), empty(DAILY_FORECASTS))
    keys = (*_INTERVAL, "target")
    summed = _on_common_steps(parts).group_by(keys).agg(pl.max("lead_days"), pl.exclude(*keys, "lead_days").sum())
    present = summed.filter(target=_WHOLE).select(*_INTERVAL, present="sites")
    by_target = _banded(summed.remove(target=_WHOLE), calibration).sort(keys)
    with_load = by_target.filter((pl.col("target") != "pv").any().over(_INTERVAL))
    whole = _banded(_signed(with_load).group_by(keys).agg(pl.max("lead_days"), **sums()), calibration)
    rows = (
        pl.concat([by_target.remove(target="net"), whole.with_columns(target=pl.lit("net"))], how="diagonal")
        .join(present, on=_INTERVAL)
        .with_columns(
            # The order of a sum changes its last digits, and a rerun must give the same rows.
            pl.col(BAND).round(6) + 0.0,
            site_id=pl.lit(None, pl.String),
            day=pl.col("time").dt.date(),
            issued_at=pl.lit(issued_at, UTC_TIME),
            sites=pl.coalesce("sites", "present").cast(pl.Int32),
            missing_sites=sites - pl.col("present").cast(pl.Int32),
        )
        .sort("target", "time")
    )
    return FleetForecast(
        with_unit(rows.filter(period="step"), "kw").select(*FLEET_FORECASTS.columns),
        with_unit(rows.filter(period="day"), "kwh").select(*DAILY_FORECASTS.columns),
    )


def _members(steps: pl.DataFrame, days: pl.DataFrame, *others: str) -> pl.DataFrame:
    """Steps and days in one frame, told apart by `period`."""
    columns = ("site_id", "target", "lead_days", "time", *BAND, *others)
    return pl.concat(
        [
            steps.select(*columns, "interval_minutes", period=pl.lit("step")),
            days.select(*columns, interval_minutes=pl.lit(1440, pl.Int32), period=pl.lit("day")),
        ]
    )


def _measured_sums() -> dict[str, pl.Expr]:
    return {"actual": pl.sum("actual"), "squared_error": ((pl.col("actual") - pl.col("mean")) ** 2).sum()}


def _on_common_steps(parts: pl.DataFrame) -> pl.DataFrame:
    """The sums with their steps repeated on the longest step that fits into all of them."""
    steps, days = parts.filter(period="step"), parts.filter(period="day")
    starts = steps["time"].dt.epoch("s").unique() // 60
    minutes = gcd(*steps["interval_minutes"].unique(), *(starts - starts.min()))
    if (steps["interval_minutes"] == minutes).all():
        return parts
    pieces = steps.with_columns(offset=pl.int_ranges(0, "interval_minutes", minutes)).explode("offset")
    pieces = pieces.with_columns(
        time=pl.col("time") + pl.duration(minutes="offset"), interval_minutes=pl.lit(minutes, pl.Int32)
    )
    return pl.concat([pieces.drop("offset"), days])


def _banded(summed: pl.DataFrame, calibration: pl.DataFrame) -> pl.DataFrame:
    """Rows of `sums` with the sum's own band, and with `summed_spread` and `diversity`.

    Diversity is 0 for one member, which therefore keeps its band, and approaches 1 for many of a size.
    """
    diversity = (1 - pl.col("squared_spread") / spread() ** 2).fill_nan(0).clip(0, 1)
    # Only a few members can all be negatively correlated, as load and PV are where cooling follows the sun.
    lowest = pl.when(target=_WHOLE).then(-0.5).otherwise(0.0)
    correlation = (pl.col("covariance") / pl.col("variance")).clip(lowest, 1)
    share = (1 - (1 - correlation) * pl.col("diversity")).clip(0).sqrt()
    rows = summed.join(calibration, on=_SERIES).with_columns(summed_spread=spread(), diversity=diversity)
    return narrowed(rows, *(share * (pl.col(side) * pl.col("diversity")).exp() for side in ("low", "high")))


def _signed(by_target: pl.DataFrame) -> pl.DataFrame:
    """The fleet's sums as members of its net load, to which PV counts negative."""
    mirrored = {"mean": "mean", "q10": "q90", "q50": "q50", "q90": "q10", "actual": "actual"}
    return by_target.with_columns(
        *(
            pl.when(target="pv").then(-pl.col(other)).otherwise(name).alias(name)
            for name, other in mirrored.items()
            if name in by_target
        ),
        target=pl.lit(_WHOLE),
    )
