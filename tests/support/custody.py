"""For tests of restoring and erasing: look into an archive, copy it by hand, and die part of the way."""

import os
import shutil
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

from workstation.archive.index import Index, find_row

CHANGES = ("replace", "rename", "unlink", "rmdir", "fsync")


def files_with(root: Path, text: str) -> list[str]:
    """Those that have `text` in their name or in any byte, in any case, as UTF-8 or UTF-16."""
    forms = [
        spelt.encode(encoding).lower()
        for spelt in (text.lower(), text.upper())
        for encoding in ("utf-8", "utf-16-le")
    ]
    return sorted(
        str(path.relative_to(root))
        for path in root.rglob("*")
        if path.is_file() and any(map((path.name.encode() + path.read_bytes()).lower().__contains__, forms))
    )


def row_of(archive, name):
    with Index(archive).connection() as db:
        return find_row(db, name)


def put_back(copy: Path, root: Path, folders) -> None:
    """As a person restores: these folders are replaced, and all else is left, the index too."""
    for name in folders:
        shutil.rmtree(root / name, ignore_errors=True)
        if (copy / name).exists():
            shutil.copytree(copy / name, root / name)


@contextmanager
def before_each_change(hook):
    """Calls `hook` before every step by which a file is changed. Nothing is synced: a kill needs no disk."""

    def hooked(name, real):
        def call(*arguments, **options):
            hook()
            return None if name == "fsync" else real(*arguments, **options)

        return call

    with ExitStack() as patches:
        for name in CHANGES:
            patches.enter_context(mock.patch.object(os, name, hooked(name, getattr(os, name))))
        yield


def snapshots(root: Path, folder: Path, work) -> list[Path]:
    """Copies of `root` as a kill would leave it, at each step of `work`."""
    copies = []
    with before_each_change(lambda: copies.append(shutil.copytree(root, folder / str(len(copies))))):
        work()
    return copies
