"""Users' files in: one reader for all tables, and profiles for the layouts of vendors."""

from sunplan.sources.files.reader import FileContents, read_file

__all__ = ["FileContents", "read_file"]
