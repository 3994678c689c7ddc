"""results.csv: a row for each screening, for people. The box never takes a fact from it."""

import csv
import io
import itertools
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

from device.common.atomic import append_durably, sync_directory
from device.common.cells import safe_cell
from device.recording.results import EARS
from device.storage.ledger import Summary

_EAR_FIELDS = ("outcome", "reason", "sweeps", "seconds", "fsp", "residual_nv", "wave_v_ms")
COLUMNS = (
    *("sequence", "started_utc", "date_trusted", "simulated", "subject", "attempt", "protocol"),
    *(f"{ear}_{field}" for ear in EARS for field in _EAR_FIELDS),
    *("box", "recording"),
)
# Without the byte-order mark, Excel reads UTF-8 as the local code page.
_HEADING = ("\ufeff" + ",".join(COLUMNS) + "\r\n").encode()
_ID_AT_END = re.compile(rb",([0-9]{6,12}-[0-9a-f]{12})\r\n\Z")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}+"
_CONVERTIBLE = re.compile(rf"(?i)true|false|[\d.,]+e[+-]?\d+|(?=.*\d)([\d .,:/%$()+-]|{_MONTH})+")
_SURVIVING_INTEGER = re.compile(r"[1-9][0-9]{0,10}")


class _Contents(NamedTuple):
    ids: set[str]
    sound_bytes: int
    """The length of the heading and the whole rows."""
    problem: Literal["torn", "edited"] | None


def bring_up_to_date(path: Path, summaries: Iterable[Summary]) -> None:
    """Append the rows that are missing, after cutting off a torn one. Call it under the store's lock."""
    present, sound_bytes, problem = read_contents(path)
    if problem == "torn":
        os.truncate(path, sound_bytes)
    elif problem == "edited":  # not ours to cut, and no longer fit to append to
        _set_aside(path)
        present, sound_bytes = set(), 0
    if rows := b"".join(_row(summary) for summary in summaries if summary.id not in present):
        append_durably(path, rows if sound_bytes else _HEADING + rows)


def read_contents(path: Path) -> _Contents:
    ids: set[str] = set()
    if not path.exists():
        return _Contents(ids, 0, None)
    with path.open("rb") as file:
        heading = file.readline()
        if heading != _HEADING:
            return _Contents(ids, 0, "torn" if _HEADING.startswith(heading.rstrip(b"\0")) else "edited")
        sound_bytes = len(heading)
        for line in file:
            if not (match := _ID_AT_END.search(line[-40:])):
                return _Contents(ids, sound_bytes, "edited" if line.endswith(b"\n") else "torn")
            ids.add(match[1].decode())
            sound_bytes += len(line)
    return _Contents(ids, sound_bytes, None)


def _set_aside(path: Path) -> None:
    names = (path.with_stem(f"{path.stem}-edited-{number}") for number in itertools.count(1))
    path.rename(next(name for name in names if not name.exists()))
    sync_directory(path.parent)


def _row(summary: Summary) -> bytes:
    cells: list[object] = [
        summary.sequence,
        summary.started.replace("T", " ").removesuffix("Z"),
        "yes" if summary.date_trusted else "NO",
        "SIMULATED" if summary.simulated else "no",
        _text(summary.subject or ""),
        summary.attempt,
        _text(summary.protocol),
    ]
    for ear, field in itertools.product(EARS, _EAR_FIELDS):
        value = getattr(summary.ears.get(ear), field, None)
        cells.append(round(value, 2) if isinstance(value, float) else value)
    line = io.StringIO()
    csv.writer(line).writerow([*cells, _text(summary.box_id), summary.id])
    return line.getvalue().encode()


def _text(text: str) -> str:
    """Also guards against conversion: a spreadsheet would show 00123 as 123, and 3-12 as a date."""
    cell = safe_cell(text)
    return f"'{cell}" if _CONVERTIBLE.fullmatch(cell) and not _SURVIVING_INTEGER.fullmatch(cell) else cell
