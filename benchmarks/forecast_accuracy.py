"""Accuracy beyond the plain backtests: other buildings, and PV that is new, curtailed, or lacks angles or weather.

python -m benchmarks.forecast_accuracy buildings|left-out|angles|curtailed|without-weather
"""

import argparse
import tempfile
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import yaml

from sunplan.core.batch import Batch
from sunplan.core.formats import as_table
from sunplan.core.time_grid import TimeGrid, issue_moment
from sunplan.evaluate.backtest import fleet_scores, forecast_days, score_forecasts, training_days, with_hindsight
from sunplan.forecast.features.orientation import estimate_orientations
from sunplan.forecast.model import Models
from sunplan.forecast.training.dataset import build_training_data
from sunplan.forecast.training.selection import select_model, train_models
from sunplan.history.snapshot import History
from sunplan.schemas.equipment import Array, Pv
from sunplan.store.history import load_history
from sunplan.store.inputs import store_batch
from sunplan.workspace import Workspace

DATA = Path(__file__).parents[2] / "shared" / "data"
FIRST, LAST = date(2019, 2, 1), date(2019, 6, 9)


def loaded(fleet_text: str, rows: dict[str, pl.DataFrame], first: date, last: date):
    """A fleet and its history, loaded through a temporary workspace from a frame for each kind of input."""
    with tempfile.TemporaryDirectory() as folder:
        workspace = Workspace(Path(folder))
        workspace.fleet_file.write_text(fleet_text)
        fleet = workspace.fleet()
        for kind, frame in rows.items():
            step = pl.lit(fleet.sites[0].step_minutes, pl.Int32)
            store_batch(workspace, fleet, Batch(kind, kind, frame.with_columns(step_minutes=step)))
        return fleet, load_history(workspace, fleet.sites, TimeGrid.of_days(fleet.sites[0], first, last))


def plants():
    """The fleet and history of the PV plants."""
    rows = {kind: pl.read_csv(DATA / "plants" / kind / "*.csv", try_parse_dates=True) for kind in ("meter", "weather")}
    return loaded((DATA / "plants" / "fleet.yaml").read_text(), rows, date(2018, 7, 1), LAST)


def scores(fleet, training: History, tested: History, first: date, last: date, name: str) -> pl.DataFrame:
    """The scores on `tested` of models that are trained once on `training`, before the first day."""
    models = {first: train_models([training], issue_moment(fleet.sites[0], first), fleet.training, name)}
    return score_forecasts(tested, first, last, name, forecast_days(tested, first, last, models, None))


def buildings() -> None:
    """Score load forecasts for October to December 2019, with observed weather standing in for forecasts."""
    load = pl.read_csv(DATA / "buildings" / "load_kw_2019.csv", try_parse_dates=True, infer_schema_length=None)
    weather = pl.read_csv(DATA / "buildings" / "weather_observed.csv", try_parse_dates=True)
    meter = load.unpivot(index="time", variable_name="site_id", value_name="load_kw").drop_nulls()
    defaults = {
        "latitude": 52.2,
        "longitude": 0.1,
        "timezone": "Europe/London",
        "country": "GB-ENG",
        "step_minutes": 60,
    }
    text = yaml.safe_dump({"defaults": defaults, "sites": [{"id": name} for name in load.columns[1:]]})
    first, last = date(2019, 10, 1), date(2019, 12, 31)
    fleet, history = loaded(
        text, {"meter": meter, "weather": meter.drop("load_kw").join(weather, on="time")}, date(2019, 1, 1), last
    )
    history, _ = with_hindsight(history, first, last)
    champion, persistence = (scores(fleet, history, history, first, last, name) for name in ("champion", "persistence"))
    print(as_table(fleet_scores(pl.concat([champion, persistence]))))
    skill = 1 - champion["mae"] / persistence["mae"]
    print(f"Skill by building: mean {skill.mean():.2f}, worst {skill.min():.2f}, best {skill.max():.2f}")


def left_out() -> None:
    """Score each plant by models that were trained without it. Its recent readings still feed its forecast."""
    fleet, history = plants()
    parts = []
    for row, site in enumerate(history.sites):
        others = np.where(np.arange(len(history.sites))[:, None] == row, np.nan, history.meter["pv_kw"])
        training = replace(history, meter={"pv_kw": others})
        parts.append(scores(fleet, training, history, FIRST, LAST, "xgboost").filter(site_id=site.id))
    left = pl.concat(parts).with_columns(model=pl.lit("left out"))
    both = pl.concat([left, scores(fleet, history, history, FIRST, LAST, "xgboost")])
    print(as_table(both.sort("site_id")), as_table(fleet_scores(both)), sep="\n\n")


def angles() -> None:
    """Print tilt and azimuth as estimated from the readings before the benchmark period, beside the stated ones."""
    fleet, history = plants()
    bare = tuple(site.model_copy(update={"pv": Pv(arrays=[Array(kwp=site.pv.kwp)])}) for site in fleet.sites)
    moment = issue_moment(bare[0], FIRST)
    estimates = estimate_orientations(replace(history, sites=bare).as_of(moment, end=moment))
    for site in fleet.sites:
        print(
            site.id,
            "stated",
            (site.pv.arrays[0].tilt, site.pv.arrays[0].azimuth),
            "estimated",
            tuple(estimates[site.id]) if site.id in estimates else "nothing",
        )


def curtailed() -> None:
    """Score October's forecasts against the real output, from meters that show simulated loads and export caps."""
    fleet, history = plants()
    first, last, pv_kw = date(2018, 10, 1), date(2018, 10, 31), history.meter["pv_kw"]
    kwp = np.array([[site.pv.kwp] for site in fleet.sites])
    load_kw = 0.07 * kwp * np.random.default_rng(0).lognormal(0, 0.6, pv_kw.shape)
    for cap in (np.inf, 0.5, 0.2, 0):
        held = replace(history, meter={"pv_kw": np.minimum(pv_kw, load_kw + cap * kwp), "load_kw": load_kw})
        data = build_training_data([held], issue_moment(fleet.sites[0], first), fleet.training)
        model = select_model("pv", data, fleet.training.model_copy(update={"models": ("xgboost",)}), None).model
        rows = forecast_days(held, first, last, {first: Models({"pv": model})}, None)
        shown = np.nansum(held.meter["pv_kw"] / kwp) / np.nansum(pv_kw / kwp)
        print(f"Export cap {cap} of kWp: the meters show {shown:.0%} of the energy")
        print(as_table(fleet_scores(score_forecasts(history, first, last, "xgboost", rows))))


def without_weather() -> None:
    """Score PV in Sydney from July to December 2012, retrained monthly, beside the fallback `persistence`."""
    first, last = date(2012, 7, 1), date(2012, 12, 31)
    meter = pl.read_csv(DATA / "sydney" / "meter" / "*.csv", try_parse_dates=True).drop("load_kw")
    fleet, history = loaded((DATA / "sydney" / "fleet.yaml").read_text(), {"meter": meter}, date(2012, 1, 1), last)
    trained = {
        day: train_models([history], issue_moment(fleet.sites[0], day), fleet.training)
        for day in training_days(first, last)
    }
    for name, models in (("champion", trained), ("persistence", {first: Models()})):
        rows = forecast_days(history, first, last, models, None)
        print(as_table(fleet_scores(score_forecasts(history, first, last, name, rows))))


if __name__ == "__main__":
    studies = {
        "buildings": buildings,
        "left-out": left_out,
        "angles": angles,
        "curtailed": curtailed,
        "without-weather": without_weather,
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    studies[parser.parse_args().study]()
