"""Requests to a server in the house, for the drivers that go through one."""

import asyncio
import ssl
from datetime import timedelta
from functools import cache
from typing import Any

import httpx

from sunplan.control.drivers.base import DeviceError
from sunplan.core.secrets import read_secret, redact


class Api:
    """The paths under one server's `/api/`. `name` is the program's, and `key_env` holds any key."""

    def __init__(self, name: str, server: str, key_env: str | None, timeout: timedelta) -> None:
        self._name, self._server, self._key_env, self._timeout = name, server, key_env, timeout
        # A proxy from the environment is no way to a server in the house.
        self._client = httpx.AsyncClient(timeout=None, trust_env=False, verify=_tls())

    async def ask(self, method: str, path: str, body: dict[str, Any] | None = None) -> Any:
        """The reply's JSON, or None if it has none. Raises DeviceError unless the request succeeds in time."""
        name, headers = self._name, {}
        if self._key_env:
            if not (key := read_secret(self._key_env)) or not key.isascii():
                raise DeviceError(f"the environment variable {self._key_env} should hold {name}'s API key")
            headers["Authorization"] = f"Bearer {key}"
        try:
            async with asyncio.timeout(self._timeout.total_seconds()):
                reply = await self._client.request(method, f"{self._server}/api/{path}", headers=headers, json=body)
        except (httpx.HTTPError, httpx.InvalidURL, TimeoutError) as error:
            raise DeviceError(f"{name} does not answer at {self._server} ({type(error).__name__})") from None
        if not reply.is_success:
            said = " ".join(redact(reply.text).split())[:100]
            raise DeviceError(f"{name} answered {method} /api/{path} with HTTP {reply.status_code} {said}".strip())
        try:
            return reply.json()
        except ValueError:
            return None

    async def close(self) -> None:
        """Drop the connection."""
        await self._client.aclose()


@cache
def _tls() -> ssl.SSLContext:
    """One for all sites, as each holds every root certificate."""
    return httpx.create_ssl_context()
