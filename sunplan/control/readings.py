"""Averaging a device's samples into readings at the site's step."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from sunplan.control.orders import Sample
from sunplan.schemas.control import ReadingRow
from sunplan.schemas.fleet import Site

_LEAST_COVERAGE = 0.9  # of a step; the mean of less would be a guess
_NOISE_KW = 0.05


class StepAverager:
    """One site's samples in the current step. Each stands for the time until the next, unless that is long."""

    def __init__(self, site: Site, interval: timedelta) -> None:
        self._site, self._step = site, timedelta(minutes=site.step_minutes)
        self._longest_gap = max(3 * interval, timedelta(seconds=30))
        self._last: tuple[datetime, Sample] | None = None
        self._energy: dict[str, float] = defaultdict(float)  # kW times seconds
        self._seconds: dict[str, float] = defaultdict(float)

    def add(self, now: datetime, sample: Sample, has_pv: bool) -> ReadingRow | None:
        """Take a sample, and return the reading of the step that it closes, if any."""
        last, self._last = self._last, (now, sample)
        if last is None:
            return None
        then, before = last
        start = self.start_of(then)
        end, is_recent = start + self._step, timedelta(0) <= now - then <= self._longest_gap
        if is_recent:
            self._hold(before, min(now, end) - then, has_pv)
        if start <= now < end and now >= then:
            return None
        soc = None
        if is_recent and before.soc is not None and sample.soc is not None:
            soc = round(before.soc + (sample.soc - before.soc) * ((end - then) / (now - then)), 4)
        row = self._close(start, soc)
        if is_recent:
            self._hold(before, now - self.start_of(now), has_pv)
        return row

    def start_of(self, moment: datetime) -> datetime:
        """The start of a moment's step. Steps go by the local clock, which may be half an hour off UTC's."""
        offset = moment.astimezone(ZoneInfo(self._site.timezone)).utcoffset() or timedelta(0)
        return moment - (moment + offset - datetime.fromtimestamp(0, UTC)) % self._step

    def _hold(self, sample: Sample, length: timedelta, has_pv: bool) -> None:
        powers = {"battery_kw": sample.battery_kw}
        if has_pv:
            powers |= {"pv_kw": sample.pv_kw, "load_kw": sample.load_kw}
        elif sample.surplus_kw is not None:
            powers["load_kw"] = (sample.pv_kw or 0) - sample.surplus_kw
        if sample.grid_kw is not None:
            powers |= {"import_kw": max(sample.grid_kw, 0), "export_kw": max(-sample.grid_kw, 0)}
        for name, power_kw in powers.items():
            if power_kw is not None:
                self._energy[name] += power_kw * length.total_seconds()
                self._seconds[name] += length.total_seconds()

    def _close(self, start: datetime, soc: float | None) -> ReadingRow | None:
        enough = _LEAST_COVERAGE * self._step.total_seconds()
        means = {name: round(self._energy[name] / held, 4) for name, held in self._seconds.items() if held >= enough}
        self._energy.clear()
        self._seconds.clear()
        if "load_kw" in means and (load_kw := means.pop("load_kw")) > -_NOISE_KW:
            means["load_kw"] = max(load_kw, 0)
        if not means and soc is None:
            return None
        return ReadingRow(site_id=self._site.id, time=start, step_minutes=self._site.step_minutes, soc=soc, **means)
