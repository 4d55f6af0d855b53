"""Publishing the archive of re-plans. Its files are hard-linked, so that they take their space only once."""

import os
import shutil
from pathlib import Path

from sunplan.core.atomic import atomic_write


def unlinked_files(archive: Path, published: Path) -> list[Path]:
    """The archive's files that are missing from the folder `published`, or that differ there."""

    def stamps(folder: Path) -> dict[str, tuple[int, int]]:
        found = ((file.name, file.stat()) for file in folder.glob("*T*.parquet"))
        return {name: (status.st_size, status.st_mtime_ns) for name, status in found}

    return [archive / name for name, _ in stamps(archive).items() - stamps(published).items()]


def link_files(archive: Path, published: Path) -> int:
    """Publish the `unlinked_files`, each atomically, and return how many. Without hard links they are copied."""
    for file in (files := unlinked_files(archive, published)):
        with atomic_write(published / file.name) as draft:
            try:
                os.link(file, draft)
            except OSError:
                shutil.copy2(file, draft)
    return len(files)
