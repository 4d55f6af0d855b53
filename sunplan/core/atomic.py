"""Atomic file writes, so that neither a reader nor a crash meets a half-written file."""

import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` once the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        yield draft
        move_into_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def atomic_writes(folder: Path, names: Sequence[str]) -> Iterator[dict[str, Path]]:
    """As `atomic_write` for many files of a folder, by name. One flush of the disk is far quicker than one for each."""
    folder.mkdir(parents=True, exist_ok=True)
    batch = uuid.uuid4().hex
    drafts = {name: folder / f".{batch}-{name}.draft" for name in names}
    try:
        yield drafts
        if flushed := hasattr(os, "sync"):
            os.sync()
        for name, draft in drafts.items():
            (os.replace if flushed else move_into_place)(draft, folder / name)
    except BaseException:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
        raise


def move_into_place(draft: Path, path: Path) -> None:
    """Flush `draft` to disk, then rename it to `path` atomically. Both must be on one file system."""
    with draft.open("rb+") as written:
        os.fsync(written.fileno())
    draft.replace(path)
