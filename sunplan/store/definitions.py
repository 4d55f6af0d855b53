"""The SQL files that define the warehouse."""

import hashlib
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
# The wheel ships the folder inside the package; a checkout has it beside the package.
SQL_FOLDER = _PACKAGE / "sql" if (_PACKAGE / "sql").is_dir() else _PACKAGE.parent / "sql"


@dataclass(frozen=True)
class SqlView:
    """A view, as a file under sql/views/ defines it."""

    name: str
    select: str

    @property
    def day_column(self) -> str | None:
        """The column whose UTC day names the view's Parquet files; None if it is published as one file.

        The view's file declares it in a line `-- published by day of: COLUMN`. Any edit of such a file makes every
        workspace publish all its days again.
        """
        match = re.search(r"^-- published by day of: (\w+)", self.select, re.MULTILINE)
        return match[1] if match else None

    @property
    def create(self) -> str:
        """The statement that creates or replaces the view."""
        return f"CREATE OR REPLACE VIEW {self.name} AS\n{self.select}"


@cache
def migrations() -> dict[int, str]:
    """The SQL of each migration, by its number."""
    files = sorted((SQL_FOLDER / "migrations").glob("*.sql"))
    by_number = {int(file.name.partition("_")[0]): file.read_text("utf-8") for file in files}
    assert len(by_number) == len(files), "two migrations have the same number"
    return by_number


@cache
def stored_views() -> tuple[SqlView, ...]:
    """The views over the warehouse's tables. Each is published as Parquet."""
    return _views("stored")


@cache
def derived_views() -> tuple[SqlView, ...]:
    """The views over other views, in an order in which they can be created. They have no files of their own."""
    waiting, ordered = list(_views("derived")), []
    while waiting:
        ready = next(view for view in waiting if not any(_reads(view, other) for other in waiting))
        waiting.remove(ready)
        ordered.append(ready)
    return tuple(ordered)


def views_named_in(sql: str) -> tuple[SqlView, ...]:
    """The views whose names are words of `sql`, with those that they read, in an order in which they can be created."""
    words = set(re.findall(r"\w+", sql.lower()))
    for view in reversed(derived_views()):
        if view.name in words:
            words.update(re.findall(r"\w+", view.select))
    return tuple(view for view in stored_views() + derived_views() if view.name in words)


@cache
def views_fingerprint() -> str:
    """A digest of all views' definitions."""
    return fingerprint(*(view.create for view in stored_views() + derived_views()))


def fingerprint(*texts: str) -> str:
    """A SHA-256 digest of the texts, in hexadecimal."""
    return hashlib.sha256("\0".join(texts).encode(errors="surrogateescape")).hexdigest()


def _views(folder: str) -> tuple[SqlView, ...]:
    files = sorted((SQL_FOLDER / "views" / folder).glob("*.sql"))
    return tuple(SqlView(file.stem, file.read_text("utf-8").strip().rstrip(";")) for file in files)


def _reads(view: SqlView, other: SqlView) -> bool:
    return view != other and bool(re.search(rf"\b(FROM|JOIN)\s+{other.name}\b", view.select))
