"""A screening as it stands now: with an archive's corrections, or else as its box stored it."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from device.common.errors import DamagedRecording
from device.recording.reader import Recording, outline_ending, outline_header
from device.recording.results import Outcome
from workstation.archive.corrections import Doubt, Identify, read_corrections
from workstation.archive.erasures import IN_ITS_PLACE
from workstation.archive.identity import search_key
from workstation.archive.layout import MARKER, Archive
from workstation.archive.rows import CONFLICTING_SCAN, URGENCY, Kind, Row, Stage
from workstation.archive.summaries import read_summary, summary_path
from workstation.programme.baby import Baby
from workstation.programme.register import Register
from workstation.programme.rules import Rules, read_rules
from workstation.programme.status import leaves_referred
from workstation.programme.timeline import Screening, Withheld, in_order


@dataclass(frozen=True)
class Current:
    screening: Screening
    identifier: str | None
    """The one spelling that all of the baby's screenings go by."""
    path: Path
    stored: Callable[..., Any]
    """What the box stored, as an outline's `get`. A result from a box's log has few of the keys."""
    identifiers: tuple[str, ...] = ()
    """All that it has had in an archive."""
    is_archived: bool = False
    reservation: str = ""
    """What must be said beside a PASS that leaves the baby referred."""

    @property
    def row(self) -> Row:
        return self.screening.row

    @property
    def started(self) -> datetime:
        return datetime.fromtimestamp(self.row.started, UTC)

    @property
    def box_started_unix_s(self) -> int | None:
        """By the box's own clock, if that was set."""
        started = self.stored("started", datetime)
        return int(started.timestamp()) if started and self.stored("date_trusted", bool) else None

    @property
    def is_corrected(self) -> bool:
        redated = (
            self.row.n_corrections and self.row.date_trusted and self.row.started != self.box_started_unix_s
        )
        return bool(redated) or any(search_key(one) != self.row.subject_key for one in self.identifiers)

    def why_withheld(self, allowed: Iterable[Withheld] = ()) -> str:
        """Empty if it may go out. It is in the program's own words, so it names nobody."""
        words = {
            Withheld.DOUBTFUL: f"doubtful: {', '.join(self.screening.doubts)}",
            Withheld.NOT_A_SCREENING: f"{'a control run' if self.row.control else 'monitoring'}, "
            "which is not a hearing screen",
        }
        return "; ".join(words.get(one, one) for one in self.screening.withheld if one not in allowed)


def archive_holding(path: Path) -> Path | None:
    """The archive that `path` is, or whose recordings it is among."""
    path = path.resolve()
    roots = [path, *(folder.parent for folder in (path, path.parent) if folder.name == "recordings")]
    return next((root for root in roots if (root / MARKER).exists()), None)


def from_archive(register: Register, recording_id: str) -> Current | None:
    if (found := register.screening(recording_id)) is None:
        return None
    (screening, baby), archive = found, register.archive
    path, stored = _as_stored(archive, recording_id)
    names = [stored("subject", str)]
    with suppress(DamagedRecording):  # the screening is then doubtful
        changes = (entry.change for entry in read_corrections(archive, recording_id))
        names += [change.identifier for change in changes if isinstance(change, Identify)]
    known = tuple(name for name in names if name and name != IN_ITS_PLACE)
    if baby is None:
        return Current(screening, None, path, stored, known, is_archived=True)
    reservation = _reservation(baby, screening, read_rules(archive))
    return Current(screening, baby.identifier, path, stored, known, is_archived=True, reservation=reservation)


def from_boxes(recordings: Iterable[Recording]) -> dict[str, Current]:
    """By id, for finished recordings. A baby's attempts are counted over all that are given."""
    finished = {one.header.id: one for one in recordings if one.result}
    babies = defaultdict(list)
    for row in map(_row, finished.values()):
        babies[row.traits.simulated, row.subject_key or (row.id,)].append(row)
    found = {}
    for rows in babies.values():
        baby = Baby("", None, in_order(rows))
        for one in baby.screenings:
            # The box may have counted attempts that are not among these.
            attempt = max(one.attempt, one.row.attempt) if one.attempt and one.row.attempt else None
            path, reservation = finished[one.row.id].path, _reservation(baby, one, Rules())
            found[one.row.id] = Current(
                replace(one, attempt=attempt), baby.identifier, path, _outline(path), reservation=reservation
            )
    return found


def _reservation(baby: Baby, screening: Screening, rules: Rules) -> str:
    status = leaves_referred(baby, screening, rules)
    return (
        f"This screening does not clear the baby's REFER, and after it the baby {status}." if status else ""
    )


def _as_stored(archive: Archive, recording_id: str) -> tuple[Path, Callable[..., Any]]:
    folder = archive.recording(recording_id)
    with suppress(DamagedRecording):
        return folder, _outline(folder)
    with suppress(DamagedRecording):
        if summary := read_summary(archive, recording_id):
            return summary_path(archive, recording_id), summary.get
    return folder, lambda keys, kind, default=None: default


def _outline(folder: Path) -> Callable[..., Any]:
    header = outline_header(folder)
    if (ending := outline_ending(folder, header)) is None:
        raise DamagedRecording(folder, "has no result")
    return lambda keys, *rest: (ending if keys.startswith("result.") else header).get(keys, *rest)


def _row(recording: Recording) -> Row:
    header, ears = recording.header, recording.result.ears if recording.result else {}
    outcome = min((one.outcome for one in ears.values()), key=URGENCY.index, default=Outcome.INCOMPLETE)
    if header.setup.protocol.decision.rule == "none":
        outcome = Outcome.MONITORED
    is_conflict = any(one.reason == CONFLICTING_SCAN for one in ears.values())
    return Row(
        id=header.id,
        box_id=header.box_id,
        kind=Kind(outcome, header.setup.simulated, reviewed=False, flagged=False).code,
        started=int(datetime.fromisoformat(header.started).timestamp()),
        sequence=header.sequence,
        date_trusted=header.date_trusted,
        subject=header.subject,
        subject_key=search_key(header.subject or ""),
        attempt=header.attempt,
        protocol=header.setup.protocol.name,
        seconds=0.0,
        calibrated=None,
        stage=Stage.QUEUED,
        ears_json=msgspec.json.encode(ears),
        control=header.control,
        doubt_names=Doubt.CONFLICT.name if is_conflict else "",
    )
