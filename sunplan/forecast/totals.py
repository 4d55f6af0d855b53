"""The band of a sum, from the bands of its members: the steps of a day, or the sites of a fleet.

Quantiles add up only if all members err together. Otherwise their errors partly cancel, and the sum's quantiles lie
only a share of that way from its mean. `calibration` and `fleet_totals` learn that share.

Frames here have the columns `BAND`, in kW for steps and in kWh for days, and `actual` where it was measured.
"""

from functools import cache

import polars as pl

from sunplan.schemas.columns import BAND

# A share above 1 makes up for members whose own bands are too narrow, which is their calibration's job.
LARGEST_SHARE = 1.25
_NEAR_ZERO = 0.05  # of the median
_FAR_BELOW = 0.1  # of the band's top


def without_unit(rows: pl.DataFrame, unit: str) -> pl.DataFrame:
    """The rows with the columns of `BAND` renamed from those that end in `unit`, such as `q10_kw`."""
    return rows.rename({f"{name}_{unit}": name for name in BAND})


def with_unit(rows: pl.DataFrame, unit: str) -> pl.DataFrame:
    """The reverse of `without_unit`."""
    return rows.rename({name: f"{name}_{unit}" for name in BAND})


def is_likely_off(median: pl.Expr, top: pl.Expr) -> pl.Expr:
    """Whether PV is expected to stay near zero although the band reaches far above, as under snow.

    Such a band spans two outcomes and not an error. It is not scaled, and does not cancel in a sum.
    """
    return (pl.col("target") == "pv") & (median <= _FAR_BELOW * top)


def allows_for_outage(quantile: pl.Expr, median: pl.Expr) -> pl.Expr:
    """Whether a lower quantile of PV lies near zero, where it stands for the chance that the array is off."""
    return (pl.col("target") == "pv") & (quantile <= _NEAR_ZERO * median)


@cache
def sums() -> dict[str, pl.Expr]:
    """The aggregations that `narrowed` needs. The sums of two groups add up to those of both together.

    Besides `BAND` they are the parts of each quantile's distance from the mean that can cancel, and the sum of the
    members' squared half-widths.
    """
    mean, q10, q50, q90 = map(pl.col, BAND)
    can_cancel = ~is_likely_off(q50, q90)
    return {name: pl.sum(name) for name in BAND} | {
        "to_q10": ((q10 - mean) * (can_cancel & ~allows_for_outage(q10, q50))).sum(),
        "to_q50": ((q50 - mean) * can_cancel).sum(),
        "to_q90": ((q90 - mean) * can_cancel).sum(),
        "squared_spread": (spread() ** 2).sum(),
    }


@cache
def spread() -> pl.Expr:
    """Half the width of the 80 % band."""
    return (pl.col("q90") - pl.col("q10")) / 2


def narrowed(summed: pl.DataFrame, low_share: pl.Expr, high_share: pl.Expr) -> pl.DataFrame:
    """Rows of `sums` with the sum's own quantiles, at these shares of the distance below and above the mean."""
    low_share, high_share = low_share.clip(0, LARGEST_SHARE), high_share.clip(0, LARGEST_SHARE)
    # Skew cancels faster than spread does.
    shares = {"q10": low_share, "q50": (low_share * high_share).clip(0, 1), "q90": high_share}
    lowest = pl.when(pl.col("target").is_in(["pv", "load"])).then(0.0).otherwise(float("-inf"))
    return summed.with_columns(
        (pl.col(name) - (1 - share) * pl.col(f"to_{name}")).clip(lowest) for name, share in shares.items()
    ).with_columns(q10=pl.min_horizontal("q10", "q50"), q90=pl.max_horizontal("q90", "q50"))
