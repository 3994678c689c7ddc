"""Import a box's card or a USB stick, by the same steps and checks as an upload."""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from device.common.errors import DamagedRecording, StorageError
from device.outbox import stick
from device.outbox.link import LinkDown, Rejected
from device.outbox.queue import Outbox, UploadState
from device.outbox.sender import Courier, Tally
from device.outbox.wire import Receipt
from device.recording import format as fmt
from device.recording.outline import HeaderOutline
from device.recording.reader import outline_header
from device.recording.verify import find_recordings
from device.storage.store import DEFAULT_DATA, Store
from wavefive_base.errors import InputError
from workstation.archive.boxes import Boxes
from workstation.archive.index import Index
from workstation.archive.intake import Intake, Refused
from workstation.archive.layout import MARKER, Archive

USUAL_PLACES = (stick.FOLDER, "var/lib/wavefive", DEFAULT_DATA.name, "wavefive")


@dataclass
class Imported(Tally):
    unfinished: int = 0
    """Cut off by a loss of power. The box finishes them when it next starts."""
    newer: int = 0
    """Made by a later release than this one."""
    receipts: int = 0
    no_receipts: str | None = None
    """Why none could be left on the card."""


def find_on_card(source: Path) -> list[Path]:
    """The recordings on a mounted card or stick, in a data directory, or in a folder of them."""
    places = [source / place for place in USUAL_PLACES if (source / place / "recordings").is_dir()]
    if (source / "recordings").is_dir() or not places:
        places.append(source)
    return [folder for place in places for folder in find_recordings(place)]


def import_recordings(archive: Archive, folders: list[Path], *, receipts: bool = True) -> Imported:
    """Leaves a receipt beside each recording that is now held in full, so that its box may prune it."""
    if any(folder.resolve().is_relative_to(archive.root.resolve()) for folder in folders):
        raise InputError(f"these recordings are in {archive.root} already: it is the archive itself")
    intake, tally = Intake(archive, Index(archive)), Imported()
    jobs: list[tuple[Courier, Path, HeaderOutline]] = []
    for folder in folders:
        try:
            header = outline_header(folder)
        except DamagedRecording as error:
            tally.problems[folder.name] = f"{fmt.HEADER} on the card: {error.problem}"
            continue
        if os.path.lexists(folder / fmt.RESULT):
            jobs.append((Courier(partial(_put, intake, header.box_id), tally), folder, header))
            tally.newer += header.from_newer_box
        else:
            tally.unfinished += 1
    try:
        for courier, folder, header in jobs:
            courier.send_result(folder, header.id)
        for courier, folder, header in jobs:
            mark = courier.send_all(folder, header.id)
            if mark.problem:
                tally.problems[folder.name] = mark.problem
            elif receipts:
                _leave_receipt(folder, mark, tally)
        latest = {header.box_id: header for _, _, header in sorted(jobs, key=lambda job: job[2].id)}
        for box_id, header in latest.items():
            Boxes(archive).note_contact(box_id, None, header.software)
    except LinkDown as error:
        tally.stopped = str(error)
    return tally


def _put(intake: Intake, box_id: str, recording_id: str, name: str, content: bytes) -> Receipt:
    try:
        return intake.take(box_id, recording_id, name, content)
    except Refused as refused:
        if refused.code == "disk_full":
            raise LinkDown(f"the archive takes no more: {refused.message}") from refused
        raise Rejected(refused.message) from refused


def _leave_receipt(folder: Path, mark: UploadState, tally: Imported) -> None:
    data = folder.absolute().parent.parent
    if folder.absolute().parent.name != "recordings" or folder.name != mark.id or (data / MARKER).exists():
        tally.no_receipts = "this is not a box's data directory or stick"
        return
    try:
        outbox = Outbox(Store(data))
        if outbox.folder.is_symlink() or outbox.path(mark.id).is_symlink():
            raise StorageError(f"{outbox.folder} holds a symbolic link, which wavefive never makes")
        outbox.set_mark(mark)
        tally.receipts += 1
        owner = data.stat()
        if os.geteuid() == 0 and outbox.folder.stat().st_uid in (0, owner.st_uid) and owner.st_uid != 0:
            # A card is often mounted as root, and the box's own user must still be able to use its outbox.
            for path in (outbox.folder, outbox.path(mark.id)):
                os.chown(path, owner.st_uid, owner.st_gid)
    except (StorageError, InputError, OSError) as error:
        tally.no_receipts = str(error)
