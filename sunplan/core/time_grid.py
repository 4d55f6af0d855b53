"""Local days as regular grids of UTC steps. Nothing here depends on the machine's time zone."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sunplan.schemas.fleet import Site
from sunplan.schemas.problem import Problem

DAY = timedelta(days=1)


def local_moment(day: date, clock_time: time, timezone: str) -> datetime:
    """A local clock time in UTC: the first of a repeated hour, and past the gap for a skipped one."""
    return datetime.combine(day, clock_time, ZoneInfo(timezone)).astimezone(UTC)


def midnight(day: date, timezone: str) -> datetime:
    """The start of a local day, in UTC."""
    return local_moment(day, time(0), timezone)


def local_day(moment: datetime, timezone: str) -> date:
    """The calendar day that a moment falls on in a time zone."""
    return moment.astimezone(ZoneInfo(timezone)).date()


def issue_moment(site: Site, day: date) -> datetime:
    """When the forecast for `day` is issued."""
    return local_moment(day - DAY, site.issue_time, site.timezone)


@dataclass(frozen=True)
class TimeGrid:
    """Consecutive steps from `start` (UTC) up to `end`."""

    start: datetime
    steps: int
    step_minutes: int
    timezone: str

    @classmethod
    def of_days(cls, site: Site, first: date, last: date | None = None) -> "TimeGrid":
        """The site's steps on the local days from `first` to `last`, both included."""
        start, end = midnight(first, site.timezone), midnight((last or first) + DAY, site.timezone)
        return cls(start, (end - start) // timedelta(minutes=site.step_minutes), site.step_minutes, site.timezone)

    @classmethod
    def of_problem(cls, problem: Problem) -> "TimeGrid | None":
        """A problem's steps, if it says when they start."""
        if problem.start is None:
            return None
        return cls(problem.start.astimezone(UTC), problem.steps, int(problem.step_minutes), problem.timezone)

    def __len__(self) -> int:
        return self.steps

    @property
    def step(self) -> timedelta:
        """The length of one step."""
        return timedelta(minutes=self.step_minutes)

    @property
    def hours(self) -> float:
        """The length of one step, in hours."""
        return self.step_minutes / 60

    @property
    def end(self) -> datetime:
        """The end of the last step."""
        return self.start + self.steps * self.step

    def index(self, moment: datetime) -> int:
        """The step that holds `moment`; outside 0 to len - 1 if no step does."""
        return (moment - self.start) // self.step

    def indices(self, times: pl.Series) -> NDArray[np.intp]:
        """`index` for a column of times."""
        return (times.dt.epoch("s").to_numpy() - int(self.start.timestamp())) // (60 * self.step_minutes)

    def between(self, start: datetime, end: datetime) -> "TimeGrid":
        """The steps of this grid from the one that holds `start` to the last that ends by `end`."""
        first = self.index(start)
        return replace(self, start=self.start + first * self.step, steps=max(self.index(end) - first, 0))

    def part(self, span: slice) -> "TimeGrid":
        """The steps in a slice of this grid."""
        first, end, _ = span.indices(self.steps)
        if end - first == self.steps:
            return self  # whose calendar may be worked out already
        return replace(self, start=self.start + first * self.step, steps=end - first)

    def span(self, part: "TimeGrid") -> slice:
        """Where `part` lies in arrays on this grid."""
        if part.start < self.start or part.end > self.end or part.step_minutes != self.step_minutes:
            raise ValueError(f"{part} is not within {self}")
        first = self.index(part.start)
        return slice(first, first + part.steps)

    @cached_property
    def seconds(self) -> NDArray[np.int64]:
        """Each step's start in Unix seconds."""
        return int(self.start.timestamp()) + 60 * self.step_minutes * np.arange(self.steps, dtype=np.int64)

    @cached_property
    def times(self) -> pl.Series:
        """Each step's start, as a column named `time`."""
        return pl.Series("time", self.seconds * 1_000_000).cast(pl.Datetime("us", "UTC"))

    @cached_property
    def local(self) -> NDArray[np.datetime64]:
        """Each step's start on the local wall clock, in minutes."""
        return _wall_clock(self)

    @cached_property
    def days(self) -> NDArray[np.datetime64]:
        """Each step's local day."""
        return self.local.astype("datetime64[D]")

    @cached_property
    def minute_of_day(self) -> NDArray[np.int64]:
        """Each step's start in minutes after local midnight, as the wall clock shows it."""
        return (self.local - self.days).astype(np.int64)

    @cached_property
    def weekday(self) -> NDArray[np.int64]:
        """Each step's local day of the week, where Monday is 0."""
        return (self.days.astype(np.int64) + 3) % 7

    @cached_property
    def month(self) -> NDArray[np.int64]:
        """Each step's local month, where January is 1."""
        return self.days.astype("datetime64[M]").astype(np.int64) % 12 + 1


@lru_cache(maxsize=64)
def _wall_clock(time_grid: TimeGrid) -> NDArray[np.datetime64]:
    """Shared between equal grids, of which a shard makes several for each site."""
    zone = ZoneInfo(time_grid.timezone)
    offset, last_offset = (moment.astimezone(zone).utcoffset() for moment in (time_grid.start, time_grid.end))
    if offset is not None and offset == last_offset and time_grid.end - time_grid.start < 7 * DAY:  # no clock change
        wall = (time_grid.seconds + int(offset.total_seconds())).astype("datetime64[s]")
    else:
        wall = time_grid.times.dt.convert_time_zone(time_grid.timezone).dt.replace_time_zone(None).to_numpy()
    minutes = wall.astype("datetime64[m]")
    minutes.flags.writeable = False
    return minutes


def grid_offset_minutes(site: Site) -> int:
    """How far past a whole UTC step the site's steps start: 30 for hourly steps in India, mostly 0."""
    return int(midnight(date(2025, 1, 1), site.timezone).timestamp()) // 60 % site.step_minutes
