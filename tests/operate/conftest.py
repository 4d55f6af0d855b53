import pytest

from sunplan.sources.services import client
from tests.operate.loopback import KEY, Server


@pytest.fixture
def server():
    with Server() as running:
        yield running
        running.shutdown()


@pytest.fixture
def pauses(monkeypatch):
    """The seconds that the client would have waited."""
    waited = []
    monkeypatch.setattr(client, "pause", waited.append)
    return waited


@pytest.fixture(autouse=True)
def keys(monkeypatch):
    monkeypatch.delenv("OPEN_METEO_API_KEY", raising=False)
    for variable in ("SOLCAST_API_KEY", "OPENWEATHER_API_KEY", "ENTSOE_API_KEY", "HOME_ASSISTANT_TOKEN"):
        monkeypatch.setenv(variable, KEY)


@pytest.fixture
def recording(shared):
    return lambda name: (shared / "data" / "responses" / name).read_bytes()
