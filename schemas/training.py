"""Fleet-file settings for training."""

from schemas.base import Settings


class Training(Settings):
    """The `training` section."""
