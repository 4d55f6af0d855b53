import pytest

from sunplan.workspace import Workspace
from tests.builders import home, workspace_of


def test_a_new_workspace_has_a_valid_example_fleet(sunplan, tmp_path):
    assert sunplan("init", tmp_path / "new").returncode == 0
    assert [site.id for site in Workspace(tmp_path / "new").fleet().sites] == ["home"]


@pytest.mark.parametrize("command", ["init", "demo"])
def test_a_fleet_file_is_never_overwritten(sunplan, tmp_path, command):
    before = workspace_of(tmp_path).fleet_file.read_bytes()
    result = sunplan(command, tmp_path)
    assert result.returncode == 1
    assert "already has a fleet.yaml" in result.stderr
    assert (tmp_path / "fleet.yaml").read_bytes() == before


def test_a_folder_with_a_bad_fleet_file_makes_no_workspace(sunplan, tmp_path):
    workspace_of(tmp_path / "source", home(latitude=100))
    assert 'site "home": latitude' in sunplan("init", tmp_path / "new", "--from", tmp_path / "source").stderr
    assert "has no fleet.yaml" in sunplan("init", tmp_path / "new", "--from", tmp_path / "absent").stderr
    assert not (tmp_path / "new").exists()
