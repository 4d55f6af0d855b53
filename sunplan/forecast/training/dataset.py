"""Building training datasets from histories, a block of days at a time, so that memory does not grow with the fleet."""

import hashlib
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, date, datetime, timedelta
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sunplan.core.arrays import Flags, Floats, Seconds
from sunplan.core.time_grid import DAY, midnight
from sunplan.forecast.features.base import Features
from sunplan.forecast.features.chronos import with_chronos
from sunplan.forecast.features.context import LEAST_HISTORY_DAYS, FeatureContext
from sunplan.forecast.features.lags import HISTORY_DAYS, SampleIndex
from sunplan.forecast.features.load import load_features
from sunplan.forecast.features.orientation import estimate_orientations
from sunplan.forecast.features.pv import pv_features
from sunplan.forecast.features.pv_without_weather import pv_features_without_weather
from sunplan.forecast.features.site_statistics import SiteStatistics, site_statistics
from sunplan.history.snapshot import History
from sunplan.schemas.base import TARGETS, Target
from sunplan.schemas.training import Training

LEAST_DAYS = 6
_MIN_ROWS = 40
_BLOCK_STEPS = 4_000_000
# The PV model without weather has few parameters, which more rows would not change.
_ROWS_WITHOUT_WEATHER = 20_000
_MAX_MULTIPLE_OF_SIZE = {"pv": 3, "load": 50, "net": 50}


@dataclass(frozen=True)
class Dataset:
    """Samples of one target: measured steps, each with the features of its day's issue time.

    Every array but `matrix` is (samples,). PV has daylight steps only. Indexing selects samples, and `+` concatenates.
    """

    names: tuple[str, ...]  # of the features
    matrix: Floats  # (samples, features); NaN is missing
    actual_kw: Floats
    scale_kw: Floats  # see `Features`, also for the next
    size_kw: Floats
    site_id: NDArray[np.str_]
    seconds: Seconds  # the step's start, in Unix time
    step_minutes: NDArray[np.int64]
    local: NDArray[np.datetime64]  # the step's start in local time
    southern: Flags  # the site is in the southern hemisphere
    daylight: Flags  # the sun is well up
    hindsight: Flags  # the weather was observed, or issued too late for a day-ahead forecast
    sample_hash: Floats  # between 0 and 1, fixed by site and time; a subsample takes the lowest

    def __len__(self) -> int:
        return len(self.sample_hash)

    def __getitem__(self, rows: NDArray) -> "Dataset":
        return replace(self, **{name: getattr(self, name)[rows] for name in _ROW_FIELDS})

    def __add__(self, other: "Dataset") -> "Dataset":
        joined = {name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _ROW_FIELDS}
        return Dataset(names=self.names, **joined)

    @property
    def day(self) -> NDArray[np.datetime64]:
        """Each sample's local date, (samples,)."""
        return self.local.astype("datetime64[D]")

    @property
    def suffices(self) -> bool:
        """Whether there are enough samples and days to train on."""
        return len(self) >= _MIN_ROWS and len(np.unique(self.day)) >= LEAST_DAYS

    def sample(self, rows: int) -> "Dataset":
        """A repeatable pseudo-random subsample of at most `rows` samples."""
        return self if len(self) <= rows else self[self.sample_hash < np.partition(self.sample_hash, rows)[rows]]

    def fingerprint(self) -> str:
        """A hash of the features and targets, which shows whether the training data has changed."""
        parts = (self.matrix, self.actual_kw, self.scale_kw, self.seconds)
        return hashlib.sha256(b"".join(np.ascontiguousarray(part).tobytes() for part in parts)).hexdigest()


_ROW_FIELDS = [field.name for field in fields(Dataset) if field.name != "names"]


@dataclass
class TrainingData:
    """What a training takes from the fleet's history: by target, samples, counts of masks and site statistics.

    The dataset of PV has the steps with weather. If those do not suffice, it is `pv_without_weather`.
    """

    datasets: dict[Target, Dataset] = field(default_factory=dict)
    pv_without_weather: Dataset | None = None  # steps with or without weather, with features that need none
    masked: dict[Target, Counter[str]] = field(default_factory=lambda: {target: Counter() for target in TARGETS})
    sites: dict[Target, dict[str, SiteStatistics]] = field(default_factory=lambda: {target: {} for target in TARGETS})
    # When the last of the readings became available.
    until: datetime = field(default_factory=lambda: datetime.min.replace(tzinfo=UTC))


def features_of(target: Target, context: FeatureContext, samples: SampleIndex) -> Features:
    """The features of `samples` for any target."""
    return pv_features(context, samples) if target == "pv" else load_features(context, samples, target)


def build_training_data(histories: Iterable[History], as_of: datetime, settings: Training) -> TrainingData:
    """Build the datasets from the data available at `as_of`, holding one shard's history at a time."""
    training_data = TrainingData()
    for history in histories:
        if period := _measured_period(history, as_of, settings.history_days):
            _add_shard(training_data, history, *period, settings)
        del history
    datasets, readings_alone = training_data.datasets, training_data.pv_without_weather
    if readings_alone and not ("pv" in datasets and datasets["pv"].suffices):
        training_data.datasets = {"pv": readings_alone}
        training_data.datasets |= {target: datasets[target] for target in datasets if target != "pv"}
    return training_data


def _measured_period(history: History, as_of: datetime, days: int) -> tuple[date, date, datetime] | None:
    """The first and last day with a reading, at most `days` apart, and when the last reading arrived."""
    time_grid, read = history.time_grid, np.zeros((len(history.sites), len(history.time_grid)), dtype=bool)
    for name in history.meter.keys() & {"pv_kw", "load_kw", "import_kw"}:
        read |= ~np.isnan(history.meter[name])
    delays = np.array([int(site.meter_delay.total_seconds()) for site in history.sites])
    known_at = time_grid.seconds + 60 * time_grid.step_minutes + delays[:, None]
    read &= known_at <= as_of.timestamp()
    if not read.any():
        return None
    first, last = time_grid.days[read.any(axis=0)][[0, -1]].tolist()
    return max(first, last - timedelta(days)), last, datetime.fromtimestamp(known_at[read].max(), UTC)


def _add_shard(
    training_data: TrainingData, history: History, first: date, last: date, until: datetime, settings: Training
) -> None:
    training_data.until, zone, orientations = max(training_data.until, until), history.time_grid.timezone, None
    for start, end in _blocks(history, first, last):
        lead_in = max(start - timedelta(HISTORY_DAYS), first)
        snapshot = history.as_of(until, midnight(lead_in, zone), midnight(end + DAY, zone))
        orientations = estimate_orientations(snapshot) if orientations is None else orientations
        context = FeatureContext(snapshot, orientations)
        in_block = snapshot.time_grid.days >= np.datetime64(start)
        for target in TARGETS:
            if not context.has(target).any():
                continue
            masks = context.readings(target).masks
            training_data.masked[target].update(
                {reason: int(mask[:, in_block].sum()) for reason, mask in masks.items()}
            )
            training_data.sites[target] = site_statistics(target, context, orientations) | training_data.sites[target]
            _add_samples(training_data, target, context, in_block, last, settings)


def _blocks(history: History, first: date, last: date) -> Iterator[tuple[date, date]]:
    """Runs of days, the newest first."""
    steps_a_day = len(history.sites) * 1440 // history.time_grid.step_minutes
    length = timedelta(max(_BLOCK_STEPS // steps_a_day - HISTORY_DAYS, HISTORY_DAYS))
    while last >= first:
        yield max(last - length + DAY, first), last
        last -= length


def _add_samples(
    training_data: TrainingData, target: Target, context: FeatureContext, wanted: Flags, last: date, settings: Training
) -> None:
    calendar, solar = context.calendar, context.solar
    established = (context.days_of_history(target) >= LEAST_HISTORY_DAYS)[:, calendar.day_of_step]
    wanted = wanted & established & ~np.isnan(context.readings(target).usable)
    if target == "pv":
        wanted &= (solar.sky.sun.lit > 0) & (solar.kwp > 0)
        if set(settings.models) - {"persistence", "physical"}:  # a fleet that asks for baselines learns nothing
            most = min(settings.max_rows, _ROWS_WITHOUT_WEATHER)
            training_data.pv_without_weather = _extended(
                training_data.pv_without_weather, target, context, pv_features_without_weather, wanted, most
            )
        wanted &= ~np.isnan(solar.physical_kw)
    if target == "net":  # only where load is not metered, rather than in its occasional gaps
        wanted &= (context.days_of_history("net") > context.days_of_history("load"))[:, calendar.day_of_step]
    earlier, features = training_data.datasets.get(target), partial(features_of, target)
    if target != "pv" and "chronos" in settings.models:
        features = partial(_features_with_chronos, target, last - timedelta(settings.holdout_days))
    if dataset := _extended(earlier, target, context, features, wanted, settings.max_rows):
        training_data.datasets[target] = dataset


def _features_with_chronos(target: Target, first: date, context: FeatureContext, samples: SampleIndex) -> Features:
    """The features of load with the forecast of Chronos-2 from the day `first` on, where the holdout lies."""
    wanted = context.snapshot.time_grid.days[samples.steps] >= np.datetime64(first)
    return with_chronos(load_features(context, samples, target), context, samples, target, wanted)


def _extended(
    earlier: Dataset | None,
    target: Target,
    context: FeatureContext,
    features: Callable[[FeatureContext, SampleIndex], Features],
    wanted: Flags,
    max_rows: int,
) -> Dataset | None:
    """A subsample of `earlier` and the `wanted` steps, (sites, steps). Only the drawn steps get their features."""
    rows, steps = np.nonzero(wanted)
    sample_hash = _sample_hashes(context, rows, steps)
    hashes = sample_hash if earlier is None else np.concatenate([sample_hash, earlier.sample_hash])
    drawn = sample_hash < (np.partition(hashes, max_rows)[max_rows] if len(hashes) > max_rows else 1)
    if not drawn.any():
        return earlier
    samples = SampleIndex(context.calendar, rows[drawn], steps[drawn])
    dataset = _dataset_of(target, context, samples, features(context, samples), sample_hash[drawn])
    # A site that wakes from weeks near zero would outweigh the whole fleet for a day or two.
    dataset = dataset[np.abs(dataset.actual_kw) <= _MAX_MULTIPLE_OF_SIZE[target] * dataset.size_kw]
    return dataset if earlier is None else (earlier + dataset).sample(max_rows)


def _dataset_of(
    target: Target, context: FeatureContext, samples: SampleIndex, features: Features, sample_hash: Floats
) -> Dataset:
    snapshot = context.snapshot
    return Dataset(
        names=tuple(features.columns),
        matrix=features.matrix(tuple(features.columns)),
        actual_kw=samples.at(context.readings(target).usable),
        scale_kw=features.scale_kw,
        size_kw=features.size_kw,
        site_id=np.array([site.id for site in snapshot.sites])[samples.rows],
        seconds=snapshot.time_grid.seconds[samples.steps],
        step_minutes=np.full(len(samples), snapshot.time_grid.step_minutes),
        local=snapshot.time_grid.local[samples.steps],
        southern=np.array([site.latitude < 0 for site in snapshot.sites])[samples.rows],
        daylight=samples.at(context.solar.clear.ghi) > 50,
        hindsight=samples.at(snapshot.hindsight),
        sample_hash=sample_hash,
    )


def _sample_hashes(context: FeatureContext, rows: NDArray[np.intp], steps: NDArray[np.intp]) -> Floats:
    """A hash of site and time (SplitMix64's), so that a sample does not depend on the order of the work."""
    sites = np.array([zlib.crc32(site.id.encode()) for site in context.snapshot.sites], dtype=np.uint64)
    bits = (sites[rows] << np.uint64(32)) + context.snapshot.time_grid.seconds[steps].astype(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(11)) / 2.0**53
