import pytest
from polars.testing import assert_frame_equal

from sunplan.forecast.model import Models
from sunplan.store.model_files import ModelFileError, read_model, write_model
from tests.forecast.histories import forecast, history_of, roof, trained


def test_a_stored_model_forecasts_exactly_as_before_and_damage_is_noticed(tmp_path):
    history = history_of(roof('it\'s "a"'), days=16)
    model = trained(history, name="blend").by_target["pv"]
    write_model(model, tmp_path)
    restored = read_model(tmp_path)
    assert restored.sites == model.sites
    assert_frame_equal(*(forecast(history, Models({"pv": each})) for each in (model, restored)), check_exact=True)
    trees = tmp_path / "trees-1.ubj"
    for length in (200, 0):
        trees.write_bytes(trees.read_bytes()[:length])
        with pytest.raises(ModelFileError, match="damaged"):
            read_model(tmp_path)
