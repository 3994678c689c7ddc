"""Results as CSV: one row for each ear. Columns are only ever added at the end."""

import csv
import io
import math
from collections.abc import Iterable

from device.common.cells import safe_cell
from device.recording.reader import Recording
from device.recording.results import EARS
from workstation.export.coded import stored_result

Row = dict[str, object]

_FIGURES = (
    "sweeps",
    "seconds",
    "fsp",
    "residual_nv",
    "wave_v_ms",
    "log10_evidence",
    "false_pass_bound",
    "rejected",
    "dropped",
)


def rows_of(recording: Recording) -> list[Row]:
    header, result = recording.header, stored_result(recording)
    setup = header.setup
    return [
        {
            "recording": header.id,
            "simulated": setup.simulated,
            "subject": header.subject,
            "attempt": header.attempt,
            "started": header.started,
            "date_trusted": header.date_trusted,
            "ear": ear,
            "outcome": result.ears[ear].outcome,
            "reason": result.ears[ear].reason,
            **{key: getattr(result.ears[ear], key) for key in _FIGURES},
            "lost_samples": result.lost_samples,
            "protocol": setup.protocol.name,
            "stimulus": setup.protocol.stimulus.kind,
            "level_db_nhl": setup.protocol.stimulus.level_db_nhl,
            "box": header.box_id,
            "software": setup.software,
        }
        for ear in EARS
        if ear in result.ears
    ]


def table(screenings: Iterable[list[Row]]) -> bytes:
    """UTF-8 with a byte-order mark, without which Excel garbles accents."""
    rows = [row for screening in screenings for row in screening]
    text = io.StringIO()
    csv.writer(text).writerows([rows[0], *(map(_cell, row.values()) for row in rows)])
    return text.getvalue().encode("utf-8-sig")


def _cell(value: object) -> object:
    if isinstance(value, str):
        return safe_cell(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.6g}" if math.isfinite(value) else None
    return value
