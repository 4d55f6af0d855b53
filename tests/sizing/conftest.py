import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.sizing.years import pvgis_csv, weather_year


@pytest.fixture(scope="session")
def typical_year():
    return pvgis_csv(weather_year())


@pytest.fixture(autouse=True)
def pvgis(typical_year, monkeypatch):
    """A stand-in on loopback, for every test here, so that none can reach the real service."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            status, body = server.reply
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.reply, server.url = [], (200, typical_year), f"http://127.0.0.1:{server.server_port}/api"
        monkeypatch.setenv("SUNPLAN_PVGIS_URL", server.url)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
