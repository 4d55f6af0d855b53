"""Steps summed into the days that the daily models learn from."""

import numpy as np
import polars as pl

from schemas.fleet import Setup, Site
from sunplan.forecast.daily.insolation import Plane, plane_insolation
from sunplan.forecast.physical import orientation
from sunplan.forecast.sky import sky_of, sun_over
from sunplan.known import Floats, Known
from sunplan.tariff import setups_on


def planes_of(setup: Setup, latitude: float) -> tuple[Plane, ...]:
    arrays = setup.pv.arrays if setup.pv else ()
    return tuple(Plane(array.kwp, *orientation(array, latitude)) for array in arrays)


def site_days(known: Known, row: int, pv_kw: Floats, totals: pl.DataFrame | None = None) -> pl.DataFrame:
    """A row for each local day on which a site had PV. A sum is null if a sunlit step of it is missing.

    `totals` (site_id, day, pv_kwh) fills in for days without steps, as from a portal that exports only days.
    """
    site, clock = known.sites[row], known.clock
    sun = sun_over(site.latitude, site.longitude, clock.seconds, clock.step_minutes)[0]
    ghi = sky_of(sun, {name: values[row] for name, values in known.weather.items()}).ghi
    dates, starts = np.unique(clock.days, return_index=True)
    # The hottest hours are sunlit, so a day whose irradiance is whole has its highest temperature too.
    air_c = np.where(sun.lit > 0, known.weather_of("temp_air_c")[row], -np.inf)
    horizontal = np.add.reduceat(ghi, starts) * clock.hours / 1000
    kwp, plane = _plane_by_setup(site, known, dates, horizontal)
    days = pl.DataFrame(
        {
            "day": dates,
            "kwp": kwp,
            "horizontal_kwh_m2": horizontal,
            "plane_kwh_m2": plane,
            "temp_max_c": np.maximum.reduceat(air_c, starts),
            "pv_kwh": np.add.reduceat(np.where(sun.lit > 0, np.maximum(pv_kw, 0), 0), starts) * clock.hours,
            "hindsight": np.logical_or.reduceat(known.hindsight[row], starts),
        },
        nan_to_null=True,
    ).select(pl.lit(site.id).alias("site_id"), pl.all())
    if totals is not None:
        stated = days.join(totals, on=["site_id", "day"], how="left", suffix="_stated", maintain_order="left")
        days = days.with_columns(pl.col("pv_kwh").fill_null(stated["pv_kwh_stated"]))
    return days.filter(pl.col("kwp") > 0)


def usable_days(site: Site, days: pl.DataFrame) -> pl.DataFrame:
    """The whole days, less those that the fleet file excludes and those on which the plant made nothing."""
    excluded = [pl.col("day").is_between(run.first, run.last) for run in site.exclude if run.target in ("pv", "all")]
    return days.drop_nulls().filter(
        pl.col("temp_max_c").is_finite(), pl.col("pv_kwh") > 0, *(~within for within in excluded)
    )


def _plane_by_setup(site: Site, known: Known, dates: np.ndarray, horizontal: Floats) -> tuple[Floats, Floats]:
    """Each day's kWp and plane insolation, for the arrays that stood on that day."""
    kwp, plane = np.zeros(len(dates)), np.full(len(dates), np.nan)
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(np.int64) + 1
    for setup, steps in setups_on(site, known.clock):
        if setup.pv:
            these = np.isin(dates, known.clock.days[steps])
            planes = planes_of(setup, site.latitude)
            kwp[these] = setup.pv.kwp
            plane[these] = plane_insolation(horizontal[these], day_of_year[these], site.latitude, planes)
    return kwp, plane
