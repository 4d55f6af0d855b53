"""Fleet-file settings for sizing."""

from schemas.base import Settings


class Sizing(Settings):
    """The `sizing` section."""
