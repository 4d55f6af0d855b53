"""Users' files in: one reader for all tables, and profiles for the layouts of vendors."""

from sunplan.sources.files.reader import FileContents, TypicalYear, read_file, read_typical_year

__all__ = ["FileContents", "TypicalYear", "read_file", "read_typical_year"]
