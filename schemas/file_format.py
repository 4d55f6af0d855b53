"""How to read a table that no profile describes."""

from schemas.base import Settings


class FileFormat(Settings):
    """What a file does not say about itself."""
