"""Who saw, changed or exported what: one JSON line each, in a file for each month.

A line names a baby only by `identity.baby_id`, and holds nothing that a user typed. So erasing a baby leaves
the log as it is.
"""

import getpass
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec

from device.common.atomic import append_lines, make_directory
from device.common.errors import storing
from device.common.locks import locked
from workstation.archive.layout import Archive

FOLDER = "access-log"
_CHUNK_BYTES = 1 << 16

Action = Literal["saw", "changed", "exported", "erased", "signed in", "was refused"]


class Access(msgspec.Struct, frozen=True, omit_defaults=True):
    unix_s: float
    user: str
    action: str
    what: str
    babies: tuple[str, ...] = ()
    recordings: tuple[str, ...] = ()


_DECODER = msgspec.json.Decoder(Access)


def log_access(
    archive: Archive,
    user: str,
    action: Action,
    what: str,
    *,
    babies: Iterable[str] = (),
    recordings: Iterable[str] = (),
) -> None:
    """`what` is in the program's own words: never an identifier, a name, a file's name or a search."""
    ids = (tuple(dict.fromkeys(filter(None, some))) for some in (babies, recordings))
    line = msgspec.json.encode(Access(round(time.time(), 3), user, action, what, *ids)) + b"\n"
    folder = archive.root / FOLDER
    with storing(folder):
        make_directory(folder)
        with locked(folder):
            append_lines(folder / time.strftime("%Y-%m.jsonl", time.gmtime()), line)


def command_user() -> str:
    """Who runs this command. The space keeps it apart from any user of the pages."""
    try:
        return f"{getpass.getuser()} (command)"
    except (KeyError, OSError):
        return f"{os.getuid()} (command)"


def read_access_log(archive: Archive, containing: str = "") -> Iterator[Access]:
    """Newest first, reading no more than is asked for. A line torn by a power cut is skipped."""
    wanted = containing.encode()
    for path in sorted((archive.root / FOLDER).glob("*.jsonl"), reverse=True):
        for line in _lines_backwards(path):
            if wanted in line:
                with suppress(msgspec.DecodeError, UnicodeDecodeError):
                    yield _DECODER.decode(line)


def _lines_backwards(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        end, rest = file.seek(0, os.SEEK_END), b""
        while end:
            start = file.seek(max(0, end - _CHUNK_BYTES))
            rest, *lines = (file.read(end - start) + rest).split(b"\n")
            yield from reversed(lines)
            end = start
        yield rest
