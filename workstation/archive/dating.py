"""When a screening was made: by its header, or by what its box learnt of the time later in the same boot."""

from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import msgspec

from device.outbox.timekeeping import TOLERANCE_S
from device.storage.clock import DAY_S, YEARS
from workstation.archive.layout import Archive, read_if_intact, write_record

EARLIEST_UNIX_S = datetime(YEARS[0], 1, 1, tzinfo=UTC).timestamp()


class Dated(NamedTuple):
    unix_s: int
    trusted: bool
    by_workstation: bool
    """Worked out afterwards, from the box's monotonic clock."""
    implausible: bool


class _StoredDate(msgspec.Struct, frozen=True):
    format: int
    unix_s: int


def date_of(
    archive: Archive, recording_id: str, started: datetime | None, trusted: bool, arrived_unix_s: float
) -> Dated:
    """`started` and `trusted` are the header's. An implausible date gives way to the time of arrival.

    Left as it is, a screening dated next year would stay the baby's latest whatever came after it.
    """
    stored = read_if_intact(date_path(archive, recording_id), _StoredDate)
    if stored:
        unix_s, trusted = stored.unix_s, True
    elif started:
        unix_s = int(started.timestamp())
    else:
        return Dated(int(arrived_unix_s), False, False, False)
    if unix_s > arrived_unix_s + DAY_S or (trusted and unix_s < EARLIEST_UNIX_S):
        return Dated(int(arrived_unix_s), False, False, True)
    return Dated(unix_s, trusted, stored is not None, False)


def store_date(archive: Archive, recording_id: str, unix_s: int) -> None:
    """The caller refreshes the index. A box's clock drifts, and that is no reason to correct a report."""
    path = date_path(archive, recording_id)
    stored = read_if_intact(path, _StoredDate)
    if stored is None or abs(stored.unix_s - unix_s) > TOLERANCE_S:
        write_record(path, _StoredDate(1, unix_s))


def date_path(archive: Archive, recording_id: str) -> Path:
    return archive.dates / f"{archive.recording(recording_id).name}.json"
