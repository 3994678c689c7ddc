"""Import a box's card or a USB stick, by the same steps and checks as an upload."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from device.common.atomic import store_file
from device.common.errors import DamagedRecording, NewerFormat, StorageError
from device.common.sealed import seal
from device.outbox import offline, stick
from device.outbox.link import LinkDown, Rejected
from device.outbox.queue import OUTBOX, Outbox, UploadState
from device.outbox.sender import Courier, Tally
from device.outbox.wire import Differences, Receipt
from device.recording import format as fmt
from device.recording.outline import HeaderOutline
from device.recording.reader import outline_header
from device.recording.verify import find_recordings
from device.storage.store import BOX, DEFAULT_DATA, LEDGER, BoxIdentity, Store
from wavefive_base.errors import InputError
from workstation.archive.holdings import Holdings, count_erased
from workstation.archive.index import Index
from workstation.archive.intake import Intake, Owner, Refused
from workstation.archive.layout import MARKER, Archive
from workstation.archive.standing import note_contact

USUAL_PLACES = (stick.FOLDER, "var/lib/wavefive", DEFAULT_DATA.name, "wavefive")


@dataclass
class Imported(Tally):
    unfinished: int = 0
    """Cut off by a loss of power. The box finishes them when it next starts."""
    newer: int = 0
    """Made by a later release than this one."""
    lacking: int = 0
    """Results in a box's log that the archive still does not have."""
    to_erase: int = 0
    """Recordings of erased babies that their boxes still hold."""
    receipts: int = 0
    no_receipts: str | None = None
    """Why none could be left on the card."""


def find_on_card(source: Path) -> list[Path]:
    """The recordings on a mounted card or stick, in a data directory, or in a folder of them."""
    places = [source / place for place in USUAL_PLACES if (source / place / "recordings").is_dir()]
    if (source / "recordings").is_dir() or not places:
        places.append(source)
    return [folder for place in places for folder in find_recordings(place)]


def find_questions(source: Path) -> dict[Path, list[offline.Question]]:
    """What the boxes have logged, by the outbox folder in which their answers belong."""
    found = {}
    for data in (source, *(source / place for place in USUAL_PLACES)):
        paths = sorted((data / OUTBOX).glob(offline.question_path(data, "*").name))
        questions = [one for path in paths if (one := offline.read_if_intact(path, offline.Question))]
        identity = offline.read_if_intact(data / BOX, BoxIdentity)
        if identity and (data / LEDGER).is_file():
            with suppress(NewerFormat):  # its recordings are taken all the same
                questions.append(offline.ask(Store(data, for_writing=False), None))
        if questions:
            found[data / OUTBOX] = questions
    return found


def import_recordings(
    archive: Archive,
    folders: list[Path],
    questions: dict[Path, list[offline.Question]] | None = None,
    *,
    receipts: bool = True,
) -> Imported:
    """Leaves a receipt beside each recording that is now held in full, so that its box may prune it."""
    if any(folder.resolve().is_relative_to(archive.root.resolve()) for folder in folders):
        raise InputError(f"these recordings are in {archive.root} already: it is the archive itself")
    index, tally = Index(archive), Imported()
    index.catch_up()
    intake, holdings = Intake(archive, index), Holdings(archive, index)
    asked = [(outbox, one) for outbox, some in (questions or {}).items() for one in some]
    for _, question in asked:  # first, since dates and warrants decide what is let in
        entries = [replace(entry, line=None) for entry in question.entries]
        holdings.compare(Owner(question.box_id, question.log.formerly), entries)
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
    except LinkDown as error:
        tally.stopped = str(error)
        return tally
    tally.erased = sum(len(courier.orders) for courier, _, _ in jobs)
    software = {header.box_id: header.software for _, _, header in sorted(jobs, key=lambda job: job[2].id)}
    for box_id in software.keys() - {question.box_id for _, question in asked}:
        note_contact(archive, box_id, holdings.of(Owner(box_id)), card_software=software[box_id])
    for outbox, question in asked:
        owner = Owner(question.box_id, question.log.formerly)
        differences = _answer(holdings, owner, question, tally)
        held = holdings.of(owner)
        if receipts and (differences.erase or offline.question_path(outbox, owner.box_id).exists()):
            _leave_answer(outbox, owner.box_id, differences, tally)
        note_contact(
            archive,
            owner.box_id,
            held,
            log=question.log,
            erased=count_erased(held) - len(differences.erase),
            card_software=software.get(owner.box_id, ""),
        )
    return tally


def _answer(holdings: Holdings, owner: Owner, question: offline.Question, tally: Imported) -> Differences:
    """Takes the lines of those results alone that did not come whole."""
    wanted = set(holdings.compare(owner, [replace(one, line=None) for one in question.entries]).unlogged)
    entries = [one if one.id in wanted else replace(one, line=None) for one in question.entries]
    differences = holdings.compare(owner, entries)
    tally.logged += len(wanted - {*differences.unlogged, *(order.id for order in differences.erase)})
    tally.lacking += len(differences.unlogged)
    tally.to_erase += len(differences.erase)
    return replace(differences, pages={})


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
    tally.receipts += _write(
        data / OUTBOX / f"{mark.id}.json", lambda: Outbox(Store(data)).set_mark(mark), tally
    )


def _leave_answer(outbox: Path, box_id: str, differences: Differences, tally: Imported) -> None:
    path = offline.answer_path(outbox, box_id)
    _write(path, lambda: store_file(path, seal(offline.Answer(1, differences))), tally)


def _write(path: Path, write: Callable[[], None], tally: Imported) -> bool:
    """`write` makes `path`, a file in a card's outbox. Returns whether it did."""
    try:
        if path.parent.is_symlink() or path.is_symlink():
            raise StorageError(f"{path.parent} holds a symbolic link, which wavefive never makes")
        write()
        owner = path.parent.parent.stat()
        if os.geteuid() == 0 and path.parent.stat().st_uid in (0, owner.st_uid) and owner.st_uid != 0:
            # A card is often mounted as root, and the box's own user must still be able to use its outbox.
            for one in (path.parent, path):
                os.chown(one, owner.st_uid, owner.st_gid)
    except (StorageError, InputError, OSError) as error:
        tally.no_receipts = str(error)
        return False
    return True
