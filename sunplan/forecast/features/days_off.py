"""The weekends and public holidays of each site's country."""

from functools import cache

import holidays
import numpy as np

from sunplan.core.arrays import Flags, Floats
from sunplan.forecast.features.lags import IssueCalendar


def days_off(calendar: IssueCalendar, shift: int = 0) -> tuple[Floats, Floats]:
    """Whether each day is a public holiday, and whether it is that or a weekend day. Each is (sites, days).

    With `shift`, they are about the day so many days later.
    """
    days = (calendar.snapshot.time_grid.days[0] + shift + np.arange(len(calendar.day_starts))).tolist()
    holiday, day_off = {}, {}
    for country in {site.country for site in calendar.snapshot.sites}:
        public = _public_holidays(country)
        holiday[country] = np.array([day in public for day in days])
        day_off[country] = holiday[country] | np.isin([day.weekday() for day in days], list(public.weekend))
    countries = [site.country for site in calendar.snapshot.sites]
    return (
        np.array([holiday[country] for country in countries], dtype=float),
        np.array([day_off[country] for country in countries], dtype=float),
    )


def bridge_days(calendar: IssueCalendar) -> Flags:
    """Whether each day is a lone working day between a public holiday and another day off, (sites, days)."""
    before, off, after = (days_off(calendar, shift)[1] > 0 for shift in (-1, 0, 1))
    return before & ~off & after


@cache
def _public_holidays(country: str | None) -> holidays.HolidayBase:
    if country is None:
        return holidays.HolidayBase()
    code, _, region = country.partition("-")
    return holidays.country_holidays(code, subdiv=region or None)
