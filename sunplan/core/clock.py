"""Local clock times. The controller uses this, so it imports neither NumPy nor polars."""

from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo


def next_clock_time(clock_time: time, after: datetime, timezone: str) -> datetime:
    """The first moment after another at which the local clock shows a time, in UTC."""
    zone = ZoneInfo(timezone)
    days = (after.astimezone(zone).date() + timedelta(days=ahead) for ahead in (0, 1))
    return min(moment for day in days if (moment := datetime.combine(day, clock_time, zone).astimezone(UTC)) > after)
