"""results.csv: a row for each screening, for people. The box never takes a fact from it."""

import csv
import io
import itertools
import os
import re
from collections.abc import Iterable
from pathlib import Path

from device.results import EARS
from device.storage.atomic import append_durably, sync_directory
from device.storage.cells import safe_cell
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
_CONVERTIBLE = re.compile(rf"(?i)true|false|(?=.*\d)([\d .,:/%$()+-]|e|{_MONTH})+")


def bring_up_to_date(path: Path, summaries: Iterable[Summary]) -> None:
    """Append the rows that are missing, after cutting off a torn one. Call it under the store's lock."""
    present = _mend(path)
    rows = b"".join(_row(summary) for summary in summaries if summary.id not in present)
    if rows:
        is_empty = not path.exists() or path.stat().st_size == 0
        append_durably(path, _HEADING * is_empty + rows)


def _mend(path: Path) -> set[str]:
    """Leave only the heading and whole rows, and return their recordings."""
    if not path.exists():
        return set()
    ids: set[str] = set()
    with path.open("rb") as file:
        heading = file.readline()
        sound_bytes = len(heading) if heading == _HEADING else 0
        line = b"" if sound_bytes else heading
        if sound_bytes:
            while (line := file.readline()) and (match := _ID_AT_END.search(line[-40:])):
                ids.add(match[1].decode())
                sound_bytes += len(line)
    if line.endswith(b"\n") or not (sound_bytes or _HEADING.startswith(line.rstrip(b"\0"))):
        _set_aside(path)  # edited, or saved by a spreadsheet: not ours to cut, and no longer fit to append to
        return set()
    if line:
        os.truncate(path, sound_bytes)
    return ids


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
    return f"'{cell}" if _CONVERTIBLE.fullmatch(cell) else cell
