"""Online calibration: each site's bands follow how often its published bands were missed.

This is quantile tracking, a form of online conformal prediction, on the logarithm of a band's width. Each miss widens
the band and each hit narrows it, so that they balance at 80 % whatever the model. The mean and the median never move.

A calibration is a frame of `CALIBRATION`, with a row for each site, target and lead time. It is all that one issue
hands to the next.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from sunplan.forecast.totals import LARGEST_SHARE, allows_for_outage, is_likely_off, narrowed, spread, sums
from sunplan.schemas.columns import BAND, QUANTILE_COLUMNS, QUANTILE_LEVELS
from sunplan.schemas.tables import UTC_TIME

SERIES = ("site_id", "target", "lead_days")
CALIBRATION = pl.Schema(
    {"site_id": pl.String, "target": pl.String, "lead_days": pl.Int32}
    | {"learned_until": UTC_TIME}  # the readings before it have been learned from
    # Logarithms, below and above: of the factor on a step's band, and of the day's share of its steps' bands.
    | dict.fromkeys(("low", "high", "day_low", "day_high"), pl.Float64)
)
OLDEST_ERRORS = timedelta(days=14)  # readings that arrive later than this are not learned from

_STEP_GAIN, _FURTHER_GAIN, _DAY_GAIN = 0.8, 0.3, 0.15  # for each day's worth of errors
_LOG_FACTORS, _LOG_SHARES = (-1.0, 1.2), (np.log(0.1), np.log(LARGEST_SHARE))
_MISS_RATE = 0.1  # on each side
_OWN_SIDE = 0.15  # the rest of a correction moves both sides, since a few days' bias says little about the next
_MOST_DAYS_AT_ONCE = 3  # more would overshoot, as the bands could not respond in between
# The 80 % band has to respond quickly. The others follow it in part, which keeps its noise out of the pinball loss.
_EXPONENTS = {0.05: 0.5, 0.1: 1.0, 0.25: 0.25, 0.5: 0.0, 0.75: 0.25, 0.9: 1.0, 0.95: 0.5}
_FIRST_SHARES = {"pv": (0.75, 0.8), "load": (0.55, 0.48), "net": (0.62, 0.62)}
# Until errors say otherwise, a band grows by this much with each further day. It grows by the least in any case.
_GROWTH_WITH_WEATHER, _GROWTH, _LEAST_GROWTH = 0.08, 0.03, 0.01
_WITHOUT_WEATHER = ("persistence", "climatology")
_DAYLIGHT_HOURS, _TWILIGHT = 10, 0.1  # twilight lies below this share of the brightest step
_LEAST_READ = 0.9  # of a day's spread, for its total to count


@dataclass(frozen=True)
class Learned:
    """A calibration after the latest readings, and the forecasts that were compared with them.

    `steps` and `days` have `site_id`, `target`, `lead_days`, `time`, `BAND` and `actual`. A day's `time` is its date.
    """

    calibration: pl.DataFrame
    steps: pl.DataFrame
    days: pl.DataFrame


def with_new_series(calibration: pl.DataFrame, forecasts: pl.DataFrame, start: datetime) -> pl.DataFrame:
    """The calibration with a first row for each series of `forecasts` that it lacks. These learn from `start` on."""
    low, high = ({target: np.log(both[side]) for target, both in _FIRST_SHARES.items()} for side in (0, 1))
    new = forecasts.select(SERIES).unique().join(calibration, on=SERIES, how="anti")
    new = new.with_columns(
        learned_until=pl.lit(start, UTC_TIME),
        low=0.0,
        high=0.0,
        day_low=pl.col("target").replace_strict(low, return_dtype=pl.Float64),
        day_high=pl.col("target").replace_strict(high, return_dtype=pl.Float64),
    )
    return pl.concat([calibration, new]).sort(SERIES)


def learn(calibration: pl.DataFrame, published: pl.DataFrame, read_until: pl.DataFrame) -> Learned:
    """Correct the calibration by the errors that it has not seen yet.

    Args:
        calibration: As the issue before left it.
        published: The published steps, in whole days, with `SERIES`, `time`, `interval_minutes`, `day`, `day_end`,
            `BAND`, `q95_kw`, and `actual`, which is null without a true reading.
        read_until: For each `site_id` and `target` that has readings, the end of the last as `read_until`.
    """
    calibration = calibration.join(read_until, on=["site_id", "target"], how="left", maintain_order="left")
    published = published.join(calibration, on=SERIES, maintain_order="left")
    steps = published.with_columns(weight=step_weight(pl.col("q90").max().over(SERIES))).filter(
        pl.col("time").is_between("learned_until", "read_until", "left"), pl.col("actual").is_not_null()
    )
    days = _measured_days(published.filter(pl.col("day_end").is_between("learned_until", "read_until", "right")))

    # A further day is told of its errors later, and is corrected on top of the first day.
    lead = pl.col("lead_days").first()
    step_gain = pl.when(lead == 1).then(_STEP_GAIN).otherwise(_FURTHER_GAIN / lead)
    of_steps = corrections(pl.col("weight") * _is_scaled(pl.col("q50"), pl.col("q95_kw")), step_gain)
    of_days = corrections(_is_scaled(pl.col("q50"), pl.col("q90")).cast(pl.Float64), _DAY_GAIN)
    for rows, moves, prefix, limits in ((steps, of_steps, "", _LOG_FACTORS), (days, of_days, "day_", _LOG_SHARES)):
        moved = calibration.join(rows.group_by(SERIES).agg(**moves), on=SERIES, how="left", maintain_order="left")
        calibration = moved.with_columns(
            (pl.col(prefix + side) + pl.col(f"{side}_move").fill_null(0)).clip(*limits) for side in ("low", "high")
        ).drop(*moves)
    calibration = calibration.with_columns(learned_until=pl.max_horizontal("learned_until", "read_until"))
    return Learned(calibration.select(CALIBRATION.names()), steps, days)


def step_weight(brightest: pl.Expr) -> pl.Expr:
    """The part of a day that a step counts for. PV counts only by daylight, judged by the highest `q90` around."""
    is_lit, hours = pl.col("q90") > _TWILIGHT * brightest, pl.col("interval_minutes") / 60
    return pl.when(pl.col("target") == "pv").then(is_lit * hours / _DAYLIGHT_HOURS).otherwise(hours / 24)


def corrections(weight: pl.Expr, gain: pl.Expr | float) -> dict[str, pl.Expr]:
    """The aggregations `low_move` and `high_move`: what a group's misses add to the logarithms of its band's sides.

    `weight` is the part of a day that each row counts for.
    """
    below, above = (
        (weight * (is_missed.cast(pl.Float64) - _MISS_RATE)).sum()
        for is_missed in (pl.col("actual") < pl.col("q10"), pl.col("actual") > pl.col("q90"))
    )
    gain = gain * _MOST_DAYS_AT_ONCE / weight.sum().clip(_MOST_DAYS_AT_ONCE)
    both = (1 - _OWN_SIDE) * (below + above)
    return {"low_move": gain * (both + 2 * _OWN_SIDE * below), "high_move": gain * (both + 2 * _OWN_SIDE * above)}


def calibrated(forecasts: pl.DataFrame, calibration: pl.DataFrame) -> pl.DataFrame:
    """An issue's rows of `FORECASTS` with calibrated quantiles. They come with `ceiling_kw`, the most that can flow."""
    rows = forecasts.join(_log_factors(forecasts, calibration), on=[*SERIES, "model"], maintain_order="left")
    mean, median = pl.col("mean_kw"), pl.col("q50_kw")
    floor = pl.when(pl.col("target") == "net").then(-np.inf).otherwise(0.0)
    scaled = []
    for name, level in zip(QUANTILE_COLUMNS, QUANTILE_LEVELS, strict=True):
        quantile, factor = pl.col(name), (_EXPONENTS[level] * pl.col("low" if level < 0.5 else "high")).exp()
        factor = pl.when(allows_for_outage(quantile, median)).then(factor.clip(1)).otherwise(factor)
        factor = pl.when(is_likely_off(median, pl.col("q95_kw"))).then(1.0).otherwise(factor)
        scaled.append(
            (quantile + (factor - 1) * (quantile - median)).clip(floor, pl.max_horizontal("ceiling_kw", name))
        )
    quantiles = np.sort(rows.select(scaled).to_numpy(), axis=1)
    # Narrowing must not leave the mean outside the quantiles.
    inside = rows.select(mean.clip("q05_kw", "q95_kw")).to_series().to_numpy()
    quantiles[:, 0], quantiles[:, -1] = np.minimum(quantiles[:, 0], inside), np.maximum(quantiles[:, -1], inside)
    columns = (pl.Series(name, values) for name, values in zip(QUANTILE_COLUMNS, quantiles.T, strict=True))
    return rows.with_columns(columns).drop("low", "high", "ceiling_kw")


def day_totals(steps: pl.DataFrame, /, **others: pl.Expr) -> pl.DataFrame:
    """Each series' energy for each `day`, with its band, and with the aggregations `others`.

    `steps` have `BAND` in kW, `interval_minutes`, and their calibration's `day_low` and `day_high`.
    """
    energy = steps.with_columns(pl.col(name) * pl.col("interval_minutes") / 60 for name in BAND)
    summed = energy.group_by(*SERIES, "day", maintain_order=True).agg(
        pl.first("day_low", "day_high"), **sums() | others
    )
    return narrowed(summed, pl.col("day_low").exp(), pl.col("day_high").exp())


def _is_scaled(median: pl.Expr, top: pl.Expr) -> pl.Expr:
    """Whether calibration has a say in a band, without which its misses must not count."""
    return (spread() > 0) & ~is_likely_off(median, top)


def _measured_days(steps: pl.DataFrame) -> pl.DataFrame:
    """The totals, forecast and measured, of the steps that were read, on the days that were read almost whole."""
    is_read, day = pl.col("actual").is_not_null(), [*SERIES, "day"]
    read = steps.filter(is_read, (spread() * is_read).sum().over(day) >= _LEAST_READ * spread().sum().over(day))
    days = day_totals(read, actual=(pl.col("actual") * pl.col("interval_minutes") / 60).sum())
    return days.with_columns(time=pl.col("day").cast(UTC_TIME))


def _log_factors(forecasts: pl.DataFrame, calibration: pl.DataFrame) -> pl.DataFrame:
    """`low` and `high` for each series and model of an issue.

    A further day has the first day's factor if it is from the same model, and on top of that its own growth, which is
    never less than that of the day before.
    """
    further, source = pl.col("lead_days") - 1, ["site_id", "target", "model"]
    from_weather = (pl.col("target") != "load") & ~pl.col("model").is_in(_WITHOUT_WEATHER)
    assumed = further * pl.when(from_weather).then(_GROWTH_WITH_WEATHER).otherwise(_GROWTH)
    least = further * _LEAST_GROWTH

    def log_factor(own: pl.Expr) -> pl.Expr:
        growth = ((assumed + own - least).clip(0) * (further > 0)).cum_max().over(source) + least
        return ((own * (further == 0)).sum().over(source) + growth).alias(own.meta.output_name())

    series = forecasts.select(*SERIES, "model").unique().join(calibration, on=SERIES).sort("lead_days")
    return series.select(*SERIES, "model", log_factor(pl.col("low")), log_factor(pl.col("high")))
