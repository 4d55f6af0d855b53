import shutil

import pytest

from sunplan.publish.report import write_report
from sunplan.workspace import Workspace
from tests.publish.planned import NOW, mixed_fleet


@pytest.fixture(scope="session")
def planned(tmp_path_factory):
    """A workspace with its report, and what the daily run printed. Tests only read it."""
    workspace, printed = mixed_fleet(tmp_path_factory.mktemp("report") / "my [1] <fleet> #2")
    write_report(workspace, now=NOW)
    return workspace, printed


@pytest.fixture
def planned_copy(planned, tmp_path):
    return Workspace(shutil.copytree(planned[0].root, tmp_path / "copy"))
