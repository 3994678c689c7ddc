"""Results as CSV: one row for each ear. Columns are only ever added at the end.

It is UTF-8 with a byte-order mark, and text that a spreadsheet would run as a formula gets an apostrophe.
`overall` is PASS only if both ears passed. `box_outcome` is what the box said, and `caution` is why that does
not stand, or does not clear the baby.
"""

import csv
import io
from collections.abc import Iterable
from typing import Any

from device.common.cells import BYTE_ORDER_MARK, EAR_COLUMNS, encode_rows, name_cell
from device.recording.results import EARS, Outcome
from workstation.export.coded import overall
from workstation.export.current import Current
from workstation.programme.timeline import Withheld

Row = dict[str, object]

_EAR_COLUMNS = (*EAR_COLUMNS, "log10_evidence", "false_pass_bound", "rejected", "dropped")
_OWN_COLUMNS = (Withheld.SIMULATED, Withheld.ANONYMOUS, Withheld.UNDATED, Withheld.NOT_A_SCREENING)


def rows_of(current: Current) -> list[Row]:
    row, stored, said = current.row, current.stored, current.screening.outcomes

    def standing(outcome: str) -> str:
        """A doubtful REFER still calls for action, so it stays one."""
        is_doubtful = current.screening.doubts and outcome == Outcome.PASS
        return "VOIDED" if row.voided else "DOUBTFUL" if is_doubtful else outcome

    return [
        {
            "recording": row.id,
            "simulated": row.traits.simulated,
            "subject": name_cell(current.identifier),
            "attempt": current.screening.attempt if current.identifier else None,
            "started": f"{current.started:%Y-%m-%dT%H:%M:%SZ}",
            "date_trusted": bool(row.date_trusted),
            "ear": ear,
            **{key: stored(f"result.ears.{ear}.{key}", Any) for key in _EAR_COLUMNS},
            "lost_samples": stored("result.lost_samples", int),
            "protocol": name_cell(row.protocol),
            "stimulus": stored("setup.protocol.stimulus.kind", str),
            "level_db_nhl": stored("setup.protocol.stimulus.level_db_nhl", float),
            "box": name_cell(row.box_id),
            "software": stored("setup.software", str),
            "overall": standing(overall(said)),
            "box_outcome": said[ear],
            "caution": current.why_withheld(_OWN_COLUMNS) or current.reservation,
        }
        | {"outcome": standing(said[ear])}
        for ear in EARS
        if ear in said
    ]


def merged(old: bytes, new: bytes) -> bytes | None:
    """`new`, after the rows of `old` that it lacks, as a box prunes. None if `old` is no export of ours."""
    try:
        before, (heading, *after) = (
            list(csv.reader(one.decode("utf-8-sig").splitlines())) for one in (old, new)
        )
    except (UnicodeDecodeError, csv.Error):
        return None
    if not (before and "software" in before[0] and before[0] == heading[: len(before[0])]):
        return None
    renewed = {row[0] for row in after}
    kept = [row + [""] * (len(heading) - len(row)) for row in before[1:] if row and row[0] not in renewed]
    text = io.StringIO()
    csv.writer(text).writerows([heading, *kept, *after])  # the cells are already safe
    return BYTE_ORDER_MARK + text.getvalue().encode()


def table(screenings: Iterable[list[Row]]) -> bytes:
    rows = [row for screening in screenings for row in screening]
    return BYTE_ORDER_MARK + encode_rows([rows[0], *(map(_cell, row.values()) for row in rows)], ".6g")


def _cell(value: object) -> object:
    return str(value).lower() if isinstance(value, bool) else value
