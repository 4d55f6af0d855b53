"""Stand-ins for the outside services, on loopback."""

import json
import threading
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

import pytest

from sunplan.operate.fetching import FetchScope, fetch_services
from sunplan.schemas.operations import SOURCES
from sunplan.sources.services import client
from sunplan.store.connection import frame
from sunplan.store.warehouse import read_connection
from tests.builders import workspace_of

KEY = "s3cret/key+1=="
UNITS = {"radiation": "W/m²", "irradiance": "W/m²", "precipitation": "mm", "temperature": "°C", "wind": "m/s"}
UNITS |= {"snowfall": "cm", "snow_depth": "m"}


@dataclass
class Asked:
    path: str
    query: dict
    headers: dict
    body: bytes


class Server(ThreadingHTTPServer):
    """Answers with `replies` in turn, and then always with the last.

    A reply is a body, (status, body), (status, body, headers), or a function from the request to one of those.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.asked, self.replies = f"http://127.0.0.1:{self.server_port}", [], [(404, "")]
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def answer(self, *replies):
        self.replies = list(replies)

    def handle_error(self, request, client_address):
        """A client that gave up is no news."""


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address, replies = urlsplit(self.path), self.server.replies
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        asked = Asked(unquote(address.path), dict(parse_qsl(address.query)), dict(self.headers), body)
        self.server.asked.append(asked)
        reply = replies.pop(0) if len(replies) > 1 else replies[0]
        reply = reply(asked) if callable(reply) else reply
        status, body, *headers = reply if isinstance(reply, tuple) else (200, reply)
        self.send_response(status)
        for name, value in (headers[0] if headers else {}).items():
            self.send_header(name, value)
        self.end_headers()
        body = json.dumps(body) if isinstance(body, dict | list) else body
        for piece in [body] if isinstance(body, str | bytes) else body:
            self.wfile.write(piece.encode() if isinstance(piece, str) else piece)

    do_POST = do_DELETE = do_GET

    def log_message(self, *_):
        pass


def live_workspace(folder, server, *sites, service=None, **settings):
    """A workspace in which every service is `server`."""
    services = {name: {"url": server.url} | (service or {}) for name in SOURCES}
    return workspace_of(folder, *sites, services=services, **settings)


def fetch(workspace, source, now, **scope):
    return fetch_services(workspace, workspace.fleet(), now, FetchScope(sources=(source,), **scope))


def stored(workspace, query):
    with read_connection(workspace) as db:
        return frame(db, query)


def open_meteo(asked, value=lambda name, moment, latitude: moment.hour):
    """Open-Meteo's answer, with `value` for every variable."""
    start, end = (datetime.fromisoformat(asked.query[f"{edge}_hour"]).replace(tzinfo=UTC) for edge in ("start", "end"))
    times = [start + timedelta(hours=hour) for hour in range((end - start) // timedelta(hours=1) + 1)]
    names = [name for name in asked.query["hourly"].split(",") if "pressure" not in name]
    units = {name: next((unit for word, unit in UNITS.items() if word in name), "%") for name in names}
    places = [
        {
            "utc_offset_seconds": 0,
            "hourly_units": units,
            "hourly": {"time": [int(moment.timestamp()) for moment in times]}
            | {name: [value(name, moment, float(latitude)) for moment in times] for name in names},
        }
        for latitude in asked.query["latitude"].split(",")
    ]
    return places if len(places) > 1 else places[0]


def energy_charts(start, steps, prices, **more):
    seconds = [int(start.timestamp()) + 60 * sum(steps[:index]) for index in range(len(steps))]
    return {"license_info": "CC BY 4.0", "unix_seconds": seconds, "price": prices, "unit": "EUR / MWh"} | more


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
