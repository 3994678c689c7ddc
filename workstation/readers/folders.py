"""Find the files in a folder, and those that belong together."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from wavefive_base.errors import InputError
from workstation.readers import limits

HEADERS = {".eeg": (".vhdr",), ".vmrk": (".vhdr",), ".dat": (".vhdr", ".hea"), ".fdt": (".set",)}
"""For each file that is only a part, the files that may describe it."""
HALF = re.compile(r"(?i)(.*_R)[12](\.hea)")
"""The name of one of the two halves of a WFDB average."""


def sibling(path: Path, *names: str) -> Path | None:
    """The first of these files that lies beside `path`, in any letter case."""
    for name in names:
        if (path.parent / name).is_file():
            return path.parent / name
        for other in os.listdir(path.parent):
            if other.lower() == name.lower() and (path.parent / other).is_file():
                return path.parent / other
    return None


def header_of(path: Path) -> Path:
    """The file that describes `path`, or else itself."""
    return sibling(path, *(path.stem + suffix for suffix in HEADERS.get(path.suffix.lower(), ()))) or path


def is_folder_of_files(path: Path) -> bool:
    """As opposed to a file, or the folder of a box's recording."""
    return path.is_dir() and not any((path / name).exists() for name in ("header.json", "result.json"))


def files_in(folder: Path) -> list[Path]:
    """Its files and recordings, and those of the folders within it, by name. Hidden ones are left out."""
    found: list[Path] = []
    waiting = [folder]
    while waiting:
        try:
            entries = [path for path in waiting.pop().iterdir() if not path.name.startswith((".", "~$"))]
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}") from None
        for path in entries:
            (waiting if is_folder_of_files(path) and not path.is_symlink() else found).append(path)
        if len(found) + len(waiting) > limits.MAX_FILES:
            raise InputError(f"{folder}: it holds more than {limits.MAX_FILES:,} files, the limit")
    return sorted(found)


def without_partners(paths: Iterable[Path]) -> list[Path]:
    """Leave out the files that are read along with an earlier one. A file given twice stays twice."""
    first: dict[Path, Path] = {}
    kept = []
    for path in paths:
        header = header_of(path) if path.is_file() else path
        whole = header.parent / HALF.sub(r"\1\2", header.name)
        if first.setdefault(whole, path) == path:
            kept.append(path)
    return kept
