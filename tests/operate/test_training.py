"""Registered versions carry the fingerprint of their training data, so it must stay what sunplan 0.1 computed."""

from dataclasses import fields, replace

import numpy as np
import pytest

from sunplan.forecast.features.site_statistics import SiteStatistics
from sunplan.forecast.training.dataset import Dataset, TrainingData
from sunplan.operate.training import training_fingerprint
from sunplan.schemas.training import Training

HASHED_COLUMNS = {
    "matrix": np.array([[0.5, np.nan], [0.25, 20.0]]),
    "actual_kw": np.array([1.5, 0.75]),
    "scale_kw": np.array([4.0, 4.0]),
    "seconds": np.array([1748772000, 1748775600], dtype=np.int64),
}
DATASET = Dataset(**dict.fromkeys(field.name for field in fields(Dataset)) | HASHED_COLUMNS)
SITES = {
    "pv": {
        "a": SiteStatistics(orientation=[30.0, 172.0], kwp=4.0, gain=0.93),
        "o'é": SiteStatistics(kwp=9.5, gain=1.01),
    },
    "load": {"a": SiteStatistics(hourly_kw=[0.25] * 24)},
    "net": {},
}
DATA = TrainingData(datasets=dict.fromkeys(SITES, DATASET), sites=SITES)


@pytest.mark.parametrize(
    ("target", "released"),
    [
        ("pv", "4cc47f47a16c76166f3a2670f11a354a"),
        ("load", "b8261d854a9f6fc494da945a2b663312"),
        ("net", "b64437b4672e2053561963a33a01c21c"),
    ],
)
def test_unchanged_data_has_the_fingerprint_that_the_release_gave_it(target, released):
    families = ("persistence", "physical", "linear", "forest", "xgboost", "blend")
    assert training_fingerprint(DATA, target, Training(models=families)) == released


def test_the_fingerprint_follows_the_data_and_the_settings_that_bear_on_the_model():
    usual = training_fingerprint(DATA, "pv", Training())
    corrected = replace(DATA, datasets={"pv": replace(DATASET, actual_kw=np.array([1.5, 0.8]))})
    assert training_fingerprint(corrected, "pv", Training()) != usual
    assert training_fingerprint(DATA, "pv", Training(holdout_days=7)) != usual
    assert training_fingerprint(DATA, "pv", Training(plots=False, registry_name="other")) == usual
