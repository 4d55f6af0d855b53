"""The intermediate results that the features of every target share, computed once for a snapshot."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sunplan.core.arrays import Flags, Floats, nan_quantile, safe_divide
from sunplan.core.noise import uniform
from sunplan.forecast.features.censored import with_estimates
from sunplan.forecast.features.lags import IssueCalendar, SampleIndex
from sunplan.forecast.features.masks import masks_of, off_below_kw
from sunplan.forecast.features.physical import Orientations, SolarProfiles, solar_profiles
from sunplan.history.measured import measured
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.base import Target
from sunplan.solar.snow import SnowCover, snow_cover

# A model is asked only about sites with this many days of recent readings.
LEAST_HISTORY_DAYS = 3
# Fewer days than this may all have been dull.
_DAYS_TO_TRUST_LOW_GAIN = 7
# Up to this share of curtailed steps, leaving them out does less harm than the noise of estimates.
_RARELY_CURTAILED = 0.03


@dataclass(frozen=True)
class Readings:
    """One target's measured power in kW, before and after masking. Every array is (sites, steps)."""

    raw: Floats
    masks: dict[str, Flags]  # by the reasons in `masks.MASK_METRICS`
    usable: Floats  # NaN where masked, except that curtailed PV has an estimate of what the roof could have given


class FeatureContext:
    """A snapshot with its calendar, its modelled PV and its masked readings.

    Arrays of (sites, days) hold, for each day, what was available at that day's issue time. `known_gain`, (sites,), is
    each site's `gain` from before the snapshot, or NaN.
    """

    def __init__(self, snapshot: Snapshot, orientations: Orientations, known_gain: Floats | None = None) -> None:
        self.known_gain = np.full(len(snapshot.sites), np.nan) if known_gain is None else known_gain
        self.snapshot = snapshot
        self.calendar = IssueCalendar(snapshot)
        self.solar: SolarProfiles = solar_profiles(snapshot, orientations)
        self._measured = measured(snapshot.meter, snapshot.sites, snapshot.time_grid)
        self._readings: dict[Target, Readings] = {}

    def has(self, target: Target) -> Flags:
        """Whether each site has any reading of `target`, (sites,)."""
        return np.asarray(~np.isnan(self._measured[target]).all(axis=1))

    def readings(self, target: Target) -> Readings:
        """The measured power of `target`, with the masks that apply to it."""
        if target not in self._readings:
            raw = self._measured[target]
            masks = masks_of(target, raw, self.calendar, self.solar, self.pv_off_below_kw)
            usable = np.where(np.logical_or.reduce(list(masks.values())), np.nan, raw)
            if target == "pv":
                usable = self._with_curtailed_estimated(np.maximum(usable, 0), masks["curtailed"])
            self._readings[target] = Readings(raw, masks, usable)
        return self._readings[target]

    def _with_curtailed_estimated(self, usable: Floats, curtailed: Flags) -> Floats:
        is_common = curtailed.sum(axis=1) > _RARELY_CURTAILED * (usable > 0).sum(axis=1)
        curtailed = curtailed & is_common[:, None]
        levels = {
            row: uniform(self.snapshot.sites[row].id, self.snapshot.time_grid.seconds)
            for row in np.flatnonzero(is_common).tolist()
        }
        return with_estimates(
            np.where(curtailed, np.maximum(self._measured["pv"], 0), usable), curtailed, self.solar, levels
        )

    @cached_property
    def pv_off_below_kw(self) -> Floats:
        """The output up to which a system counts as off, (sites, steps)."""
        return off_below_kw(self._measured["pv"], self.calendar, self.solar, self.known_gain)

    @cached_property
    def snow(self) -> SnowCover:
        """The chance of snow on each site's modules, by the weather."""
        poa_wm2 = 1000 * safe_divide(self.solar.physical_kw, self.solar.kwp)  # near enough
        return snow_cover(self.snapshot.weather, poa_wm2, self.solar.tilt, self.snapshot.time_grid.hours)

    def days_of_history(self, target: Target) -> Floats:
        """How many recent days have a usable reading, (sites, days). For PV, only daylight counts."""
        usable = self.readings(target).usable
        if target == "pv":
            usable = np.where(self.solar.clear_kw > 0, usable, np.nan)
        return (~np.isnan(self.calendar.days_read(self.calendar.daily_max(usable)))).sum(axis=-1)

    def pv_at_same_time_kw(self, samples: SampleIndex) -> Floats:
        """PV at each sample's time of day on earlier days, scaled to its day's kWp: (samples, HISTORY_DAYS)."""
        return (
            samples.same_time(safe_divide(self.readings("pv").usable, self.solar.kwp))
            * samples.at(self.solar.kwp)[:, None]
        )

    def yields_against(self, expected_kw: Floats, *days: int) -> dict[int, Floats]:
        """Measured PV energy as a share of that of `expected_kw`, (sites, steps), over trailing windows.

        The result has an array of (sites, days) for each window length in `days`.
        """
        measured_per_kwp = safe_divide(self.readings("pv").usable, self.solar.kwp)
        expected_per_kwp = safe_divide(expected_kw, self.solar.kwp)
        both, hours = ~np.isnan(measured_per_kwp + expected_per_kwp), [24 * length for length in days]
        actual = self.calendar.trailing_means(np.where(both, measured_per_kwp, np.nan), *hours)
        expected = self.calendar.trailing_means(np.where(both, expected_per_kwp, np.nan), *hours)
        return {
            length: safe_divide(actual[n], np.where(expected[n] > 1e-4, expected[n], np.nan))
            for n, length in enumerate(days)
        }

    @cached_property
    def recent_peaks(self) -> Floats:
        """The PV peaks of earlier days as shares of their clear-sky peaks, (sites, days, HISTORY_DAYS)."""
        peaks, clear_peaks = (self.calendar.daily_max(kw) for kw in (self.readings("pv").usable, self.solar.clear_kw))
        return self.calendar.days_read(safe_divide(peaks, clear_peaks))

    @cached_property
    def gain(self) -> Floats:
        """The factor that corrects a site's nameplate power to match its bright days, (sites, days)."""
        peaks = self.recent_peaks
        bright, days = nan_quantile(peaks, 0.9), (~np.isnan(peaks)).sum(axis=-1)
        doubtful = (days < _DAYS_TO_TRUST_LOW_GAIN) & (bright > 0.05) & (bright < 1)
        trust = np.where(doubtful, days / _DAYS_TO_TRUST_LOW_GAIN, 1)
        return np.where(bright > 0, bright**trust, 1.0)

    @cached_property
    def pv_ceiling_kw(self) -> Floats:
        """The AC limit on the last day, (sites,). It is infinite where readings exceed the stated limit."""
        limit, output = self.solar.inverter_kw, self.readings("pv").usable
        unchanged = limit == limit[:, -1:]
        peak = nan_quantile(self.calendar.daily_max(np.where(unchanged, output, np.nan)), 0.9)
        return np.where(peak > 1.05 * limit[:, -1], np.inf, limit[:, -1])
