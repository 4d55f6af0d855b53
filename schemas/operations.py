"""Fleet-file settings for running unattended."""

from schemas.base import Settings


class SiteSources(Settings):
    """Where one site's live data comes from."""


class Operations(Settings):
    """Top-level keys of the fleet file: schedules, services and hand-off."""
