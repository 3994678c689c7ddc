"""Find the recordings under what a user names, and say which are no fair sample of a baby's response."""

from collections.abc import Iterable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from device.common.errors import DamagedRecording, NewerFormat
from device.recording.format import Header
from device.recording.reader import Recording
from device.recording.results import Reason, Result
from device.recording.verify import find_recordings
from wavefive_base.errors import InputError
from workstation.archive.identity import search_key
from workstation.archive.layout import MARKER, Archive
from workstation.archive.rows import Row, Stage, read_row
from workstation.export.current import archive_holding


class LeftOut(StrEnum):
    UNREADABLE = "damaged"
    NEWER = "made by a newer box"
    UNFINISHED = "unfinished"
    SIMULATED = "simulated"
    VOIDED = "voided"
    DOUBTFUL = "doubtful"
    NO_EVIDENCE = "not screened by the evidence rule"
    WIRING = "wiring or stimulus fault"
    CONTROL = "control run"
    PICK_UP = "pick-up"
    OTHER_SETTINGS = "another stimulus or filter"
    REPEAT = "same baby again"
    TOO_SHORT = "too few sweeps"
    OLDER = "older than those used"


_STIMULUS_FAULTS = {
    *(Reason.WIRING, Reason.OTHER_EAR, Reason.CALIBRATION),
    *(Reason.CHANNELS_SWAPPED, Reason.WRONG_LEVEL, Reason.NO_STIMULUS),
}


class Found(NamedTuple):
    folder: Path
    header: Header | None
    result: Result | None
    baby: str
    """Equal for recordings that are known to be of one baby."""
    left_out: str
    """Empty, or the first `LeftOut` that applies."""


def gather(paths: Iterable[Path], *, simulated: bool) -> list[Found]:
    """Each recording once. An archive's copy is preferred, since only an archive knows of corrections."""
    found: dict[str, Found] = {}
    for folder, archive in sorted(_folders(paths), key=lambda pair: pair[1] is None):
        one = _look_at(folder, archive, simulated)
        name = one.header.id if one.header else folder.name
        if name not in found or found[name].left_out in (LeftOut.UNREADABLE, LeftOut.UNFINISHED):
            found[name] = one
    return list(found.values())


def _folders(paths: Iterable[Path]) -> Iterator[tuple[Path, Archive | None]]:
    for path in paths:
        root = archive_holding(path)
        archive = Archive(root) if root else None
        if archive and (path / MARKER).exists():
            yield from ((archive.recording(name), archive) for name in archive.ids())
        else:
            yield from ((folder.resolve(), archive) for folder in find_recordings(path))


def _look_at(folder: Path, archive: Archive | None, simulated: bool) -> Found:
    try:
        recording = Recording(folder)
        row = read_row(archive, folder.name) if archive else None
    except (DamagedRecording, InputError, OSError) as error:
        return Found(
            folder, None, None, "", LeftOut.NEWER if isinstance(error, NewerFormat) else LeftOut.UNREADABLE
        )
    header = recording.header
    # Without an identifier, only a seed that was used twice shows that a baby is the same.
    baby = search_key((row.subject if row else header.subject) or "") or header.setup.schedule_key
    return Found(folder, header, recording.result, baby, _why_not(header, recording.result, row, simulated))


def _why_not(header: Header, result: Result | None, row: Row | None, simulated: bool) -> str:
    reasons = {ear.reason for ear in result.ears.values()} if result else set()
    applies = {
        LeftOut.UNFINISHED: result is None or (row and row.stage == Stage.ARRIVING),
        LeftOut.SIMULATED: header.setup.simulated and not simulated,
        LeftOut.VOIDED: row and row.voided,
        LeftOut.DOUBTFUL: row.doubt_names if row else Reason.OTHER_BABY in reasons,
        LeftOut.NO_EVIDENCE: header.setup.protocol.decision.rule != "evidence",
        LeftOut.WIRING: reasons & _STIMULUS_FAULTS,
        LeftOut.CONTROL: header.control,
        LeftOut.PICK_UP: Reason.ARTEFACT in reasons,
    }
    return next((why for why, holds in applies.items() if holds), "")
