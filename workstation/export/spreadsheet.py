"""Results as CSV: one row for each ear. Columns are only ever added at the end."""

from collections.abc import Iterable

from device.common.cells import BYTE_ORDER_MARK, EAR_COLUMNS, encode_rows, name_cell
from device.recording.reader import Recording
from device.recording.results import EARS
from workstation.export.coded import stored_result

Row = dict[str, object]

_EAR_COLUMNS = (*EAR_COLUMNS, "log10_evidence", "false_pass_bound", "rejected", "dropped")


def rows_of(recording: Recording) -> list[Row]:
    header, result = recording.header, stored_result(recording)
    setup = header.setup
    return [
        {
            "recording": header.id,
            "simulated": setup.simulated,
            "subject": name_cell(header.subject),
            "attempt": header.attempt,
            "started": header.started,
            "date_trusted": header.date_trusted,
            "ear": ear,
            **{key: getattr(result.ears[ear], key) for key in _EAR_COLUMNS},
            "lost_samples": result.lost_samples,
            "protocol": name_cell(setup.protocol.name),
            "stimulus": setup.protocol.stimulus.kind,
            "level_db_nhl": setup.protocol.stimulus.level_db_nhl,
            "box": name_cell(header.box_id),
            "software": setup.software,
        }
        for ear in EARS
        if ear in result.ears
    ]


def table(screenings: Iterable[list[Row]]) -> bytes:
    rows = [row for screening in screenings for row in screening]
    return BYTE_ORDER_MARK + encode_rows([rows[0], *(map(_cell, row.values()) for row in rows)], ".6g")


def _cell(value: object) -> object:
    return str(value).lower() if isinstance(value, bool) else value
