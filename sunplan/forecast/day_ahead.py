"""A shard's forecast for one day: from the model where it may be used, else from a fallback that says why."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from sunplan.core.arrays import Flags, Floats, Indices, fill_nan, nan_mean, reindex, safe_divide
from sunplan.core.mixture import mixed_with_zero
from sunplan.core.time_grid import TimeGrid
from sunplan.forecast import fallbacks
from sunplan.forecast.data_quality import history_warnings, last_read
from sunplan.forecast.features.base import is_released_load
from sunplan.forecast.features.chronos import ChronosError, with_chronos
from sunplan.forecast.features.context import LEAST_HISTORY_DAYS, FeatureContext
from sunplan.forecast.features.lags import HISTORY_DAYS, SampleIndex
from sunplan.forecast.features.load import analog_forecast_kw, load_features
from sunplan.forecast.features.physical import UNLISTED_PV
from sunplan.forecast.features.pv import pv_features
from sunplan.forecast.features.pv_without_weather import pv_features_without_weather
from sunplan.forecast.features.released_load import released_load_features
from sunplan.forecast.features.site_statistics import SiteStatistics
from sunplan.forecast.missing_inputs import MissingInput
from sunplan.forecast.model import Model, Models
from sunplan.forecast.outages import outage_risk
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.base import Target
from sunplan.schemas.columns import FORECAST_VALUES
from sunplan.schemas.tables import FORECASTS, UTC_TIME, empty

# A site whose own load readings lag the grid's by this long is forecast at the grid.
_LOAD_LOST_HOURS = 7 * 24


@dataclass(frozen=True)
class ShardForecast:
    """A shard's forecast for one day."""

    rows: pl.DataFrame  # of `FORECASTS`
    sites_without_weather: set[str]  # the ids of the sites that fell back for want of a weather forecast
    context: FeatureContext  # what it was made from


class _Label(NamedTuple):
    """The columns of `FORECASTS` that say where a row came from."""

    model: str
    model_version: str | None = None
    fallback: str | None = None


@dataclass
class _TargetForecast:
    """One target's forecast, with a row for each sample. The first source that has a value for a row fills it."""

    samples: SampleIndex

    def __post_init__(self) -> None:
        self.power_kw = np.full((len(self.samples), len(FORECAST_VALUES)), np.nan)
        self.labels: list[_Label] = []
        self.label_of_row = np.full(len(self.samples), -1)
        self.lacks_weather = np.zeros(len(self.samples), dtype=bool)

    @property
    def unfilled(self) -> Flags:
        """Whether each row still has no value, shape (samples,)."""
        return self.label_of_row < 0

    def fill(self, where: Flags, power_kw: Floats, source: Model | str, reasons: np.ndarray) -> None:
        """Fill the unfilled rows among `where`, shape (samples,), from a model or from the fallback of that name.

        `power_kw` has the mean and then the quantiles, shape (samples, values). `reasons` has a text for each site,
        which is empty if nothing is amiss.
        """
        rows = np.flatnonzero(where & self.unfilled & np.isfinite(power_kw).all(axis=1))
        texts, text_of_site = np.unique(reasons.astype(str), return_inverse=True)
        self.power_kw[rows] = power_kw[rows]
        self.label_of_row[rows] = len(self.labels) + text_of_site[self.samples.rows[rows]]
        for text in texts.tolist():
            if isinstance(source, Model):
                self.labels.append(_Label(source.spec.family, source.version, fallback=text or None))
            else:
                self.labels.append(_Label(source, fallback=f"{source}: {text}"))


def forecast_day(snapshot: Snapshot, day: date, models: Models) -> pl.DataFrame:
    """Forecast every step of a local day, as rows of `FORECASTS`. `snapshot` should reach `HISTORY_DAYS` back."""
    return forecast_shard(snapshot, day, models).rows


def forecast_shard(snapshot: Snapshot, day: date, models: Models) -> ShardForecast:
    """Forecast a local day as `forecast_day` does, and also tell which sites lacked a weather forecast."""
    models = _trained_by_then(models, snapshot)
    window = _window(snapshot, day)
    context = FeatureContext(window, models.orientations, _gain_at_training(window, models))
    steps = np.flatnonzero(context.snapshot.time_grid.days == np.datetime64(day))
    frames, without_weather = [empty(FORECASTS)], set[str]()
    for target, sites in _sites_by_target(context, models, steps).items():
        if sites.any():
            rows = np.flatnonzero(sites)
            samples = SampleIndex(context.calendar, np.repeat(rows, len(steps)), np.tile(steps, len(rows)))
            forecast = _pv(context, samples, models) if target == "pv" else _load(context, samples, models, target)
            frames.append(_frame(context.snapshot, target, forecast))
            without_weather |= {snapshot.sites[row].id for row in np.unique(samples.rows[forecast.lacks_weather])}
    return ShardForecast(pl.concat(frames, how="diagonal").sort("site_id", "target", "time"), without_weather, context)


def _trained_by_then(models: Models, snapshot: Snapshot) -> Models:
    late = {target for target, model in models.by_target.items() if model.trained_until > snapshot.as_of}
    usable = {target: model for target, model in models.by_target.items() if target not in late}
    return Models(usable, {**models.problems, **dict.fromkeys(late, "the model was trained on later data")})


def _window(snapshot: Snapshot, day: date) -> Snapshot:
    """Cut the snapshot to the day and the `HISTORY_DAYS` before it, so that nothing else can affect the forecast."""
    given, site = snapshot.time_grid, snapshot.sites[0]
    wanted = TimeGrid.of_days(site, day - timedelta(HISTORY_DAYS), day)
    time_grid = given.between(wanted.start, wanted.end)
    meter, weather = (
        {name: reindex(values, given, time_grid) for name, values in part.items()}
        for part in (snapshot.meter, snapshot.weather)
    )
    spot = {key: reindex(prices, given, time_grid) for key, prices in snapshot.spot.items()}
    hindsight = reindex(snapshot.hindsight, given, time_grid) == 1
    return Snapshot(
        as_of=snapshot.as_of,
        sites=snapshot.sites,
        time_grid=time_grid,
        meter=meter,
        weather=weather,
        hindsight=hindsight,
        spot=spot,
    )


def _sites_by_target(context: FeatureContext, models: Models, steps: Indices) -> dict[Target, Flags]:
    """Which sites get each target: `net` if only the grid is metered, and else `pv` and `load` if they have them."""
    read = {target: last_read(context, target) for target in ("load", "net")}
    seen_in_training = {
        target: np.array(
            [_statistics(models, target, site.id).hourly_kw is not None for site in context.snapshot.sites]
        )
        for target in ("load", "net")
    }
    lost = (read["load"] < 0) | (read["net"] - read["load"] > context.calendar.steps_in(_LOAD_LOST_HOURS))
    net = lost & ((read["net"] >= 0) | (seen_in_training["net"] & ~seen_in_training["load"]))
    load = ~net & ((read["load"] >= 0) | seen_in_training["load"])
    return {"pv": ~net & (context.solar.kwp[:, steps[0]] > 0), "load": load, "net": net}


def _statistics(models: Models, target: Target, site_id: str) -> SiteStatistics:
    model = models.by_target.get(target)
    return model.sites.get(site_id, SiteStatistics()) if model else SiteStatistics()


def _pv(context: FeatureContext, samples: SampleIndex, models: Models) -> _TargetForecast:
    solar, model = context.solar, models.by_target.get("pv")
    lit = samples.at(solar.sky.sun.lit) > 0
    daylight = _pv_in_daylight(context, SampleIndex(samples.calendar, samples.rows[lit], samples.steps[lit]), models)
    # Night carries the label of the day's first light, so that a site's day reads as one.
    forecast, (sites, first_light) = _TargetForecast(samples), np.unique(daylight.samples.rows, return_index=True)
    forecast.labels = [*daylight.labels, _Label(model.spec.family, model.version) if model else _Label("physical")]
    label_of_site = np.full(len(context.snapshot.sites), len(daylight.labels))
    label_of_site[sites] = daylight.label_of_row[first_light]
    forecast.label_of_row, forecast.power_kw[:] = label_of_site[samples.rows], 0.0
    forecast.label_of_row[lit], forecast.lacks_weather[lit] = daylight.label_of_row, daylight.lacks_weather
    forecast.power_kw[lit] = np.clip(daylight.power_kw, 0, context.pv_ceiling_kw[daylight.samples.rows, None])
    return forecast


def _pv_in_daylight(context: FeatureContext, samples: SampleIndex, models: Models) -> _TargetForecast:
    forecast, model, solar = _TargetForecast(samples), models.by_target.get("pv"), context.solar
    if not len(samples):
        return forecast
    features, has_weather = pv_features(context, samples), ~np.isnan(samples.at(solar.physical_kw))
    history = samples.of_day(context.days_of_history("pv"))
    seen_in_training = np.array(
        [_statistics(models, "pv", site.id).gain is not None for site in context.snapshot.sites]
    )
    risk = outage_risk(context, samples)
    warnings = np.where(risk.notes == "", history_warnings(context, "pv", seen_in_training), risk.notes)
    if model and not model.lacks_weather:
        usable_rows = (history >= LEAST_HISTORY_DAYS) & (has_weather | (model.spec.family == "persistence"))
        forecast.fill(usable_rows, model.predict_kw(features.columns, features.scale_kw), model, warnings)
    gain = np.where(history > 0, samples.of_day(context.gain), fill_nan(context.known_gain, 1.0)[samples.rows])
    clear_kw = gain * samples.at(solar.clear_kw)
    share = np.nan_to_num(
        safe_divide(
            features.columns["physical"] * features.scale_kw, samples.of_day(context.gain) * samples.at(solar.clear_kw)
        )
    )
    reasons = _and_no_model(warnings, models, "pv")
    if model and model.lacks_weather:
        reasons = _joined("the model was trained without weather", warnings)
    forecast.fill(has_weather, fallbacks.physical(share, clear_kw), "physical", reasons)
    no_weather = _joined(MissingInput.WEATHER, warnings)
    if forecast.unfilled.any():
        forecast.lacks_weather = forecast.unfilled
        if model and (stand_in := model if model.lacks_weather else model.without_weather):
            features = pv_features_without_weather(context, samples)
            forecast.fill(
                history >= LEAST_HISTORY_DAYS,
                stand_in.predict_kw(features.columns, features.scale_kw),
                replace(stand_in, version=model.version),
                warnings if stand_in is model else "readings alone: " + no_weather,
            )
        recent = fallbacks.persistence(context.pv_at_same_time_kw(samples))
        forecast.fill(history > 0, recent, "persistence", no_weather)
        forecast.fill(forecast.unfilled, fallbacks.climatology(clear_kw), "climatology", no_weather)
    forecast.power_kw = mixed_with_zero(forecast.power_kw, risk.probability)
    return forecast


def _gain_at_training(snapshot: Snapshot, models: Models) -> Floats:
    """Each site's ratio of measured to modelled PV at training, or NaN if its kWp has changed since: (sites,)."""
    statistics = [_statistics(models, "pv", site.id) for site in snapshot.sites]
    nameplates = [(site.on(snapshot.time_grid.days[-1].item()).pv or UNLISTED_PV).kwp for site in snapshot.sites]
    return np.array(
        [(site.kwp == kwp and site.gain) or np.nan for site, kwp in zip(statistics, nameplates, strict=True)]
    )


def _load(context: FeatureContext, samples: SampleIndex, models: Models, target: Target) -> _TargetForecast:
    forecast, model, snapshot = _TargetForecast(samples), models.by_target.get(target), context.snapshot
    profiles = np.array([_statistics(models, target, site.id).hourly_kw or [np.nan] * 24 for site in snapshot.sites])
    warnings = history_warnings(context, target, ~np.isnan(profiles[:, 0]))
    if model:
        features_of = released_load_features if is_released_load(target, model.features) else load_features
        features, notes = features_of(context, samples, target), warnings
        lacks_weather = np.zeros(len(snapshot.sites), dtype=bool)
        for name, what in (("temperature_day", "temperature"), ("sunshine", "irradiance")):
            if name in model.features:
                without = np.bincount(samples.rows, np.isnan(features.columns[name]), len(snapshot.sites)) > 0
                notes = np.where(without, _joined(f"usual {what}: {MissingInput.WEATHER}", notes), notes)
                lacks_weather |= without
        usable_rows = samples.of_day(context.days_of_history(target)) >= LEAST_HISTORY_DAYS
        if model.spec.family == "chronos":
            try:
                features = with_chronos(features, context, samples, target, usable_rows)
            except ChronosError as error:
                return _load(context, samples, Models(problems={target: str(error)}), target)
        forecast.fill(usable_rows, model.predict_kw(features.columns, features.scale_kw), model, notes)
        forecast.lacks_weather = ~forecast.unfilled & lacks_weather[samples.rows]
    if forecast.unfilled.any():
        usable, reasons = context.readings(target).usable, _and_no_model(warnings, models, target)
        lacking, recent = forecast.unfilled, np.full_like(forecast.power_kw, np.nan)
        rest = SampleIndex(samples.calendar, samples.rows[lacking], samples.steps[lacking])
        recent[lacking] = fallbacks.load_persistence(*analog_forecast_kw(context, rest, target))
        forecast.fill(lacking, recent, "persistence", reasons)
        hourly = profiles[samples.rows, snapshot.time_grid.minute_of_day[samples.steps] // 60]
        forecast.fill(forecast.unfilled, fallbacks.usual_load(hourly), "climatology", reasons)
        # With less than a day of readings, their mean is all there is to go by.
        latest = nan_mean(usable)[samples.rows]
        forecast.fill(forecast.unfilled, fallbacks.usual_load(latest), "persistence", reasons)
    forecast.power_kw = forecast.power_kw if target == "net" else np.maximum(forecast.power_kw, 0)
    return forecast


def _and_no_model(warnings: np.ndarray, models: Models, target: Target) -> np.ndarray:
    """Each site's warning, with the reason why the target has no model if it has none."""
    if target in models.by_target:
        return warnings
    if target in models.problems:
        return _joined(models.problems[target], warnings)
    return np.where(warnings == "", "no trained model", warnings)


def _joined(text: str, others: np.ndarray) -> np.ndarray:
    """`text` followed by each site's own text in `others`."""
    return np.array([f"{text}; {other}" if other else str(text) for other in others], dtype=object)


def _frame(snapshot: Snapshot, target: Target, forecast: _TargetForecast) -> pl.DataFrame:
    done = ~forecast.unfilled
    labels = pl.DataFrame(forecast.labels, dict.fromkeys(_Label._fields, pl.String), orient="row")
    return pl.DataFrame(
        {
            "site_id": pl.Series([site.id for site in snapshot.sites]).gather(forecast.samples.rows[done]),
            "time": snapshot.time_grid.times.gather(forecast.samples.steps[done]),
            **labels[forecast.label_of_row[done]].to_dict(),
            **dict(zip(FORECAST_VALUES, forecast.power_kw[done].T, strict=True)),
        }
    ).with_columns(
        target=pl.lit(target),
        issued_at=pl.lit(snapshot.as_of).cast(UTC_TIME),
        interval_minutes=pl.lit(snapshot.time_grid.step_minutes, pl.Int32),
        lead_days=pl.lit(1, pl.Int32),
    )
