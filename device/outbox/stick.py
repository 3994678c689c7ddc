"""For a site without a network: recordings go out on a USB stick, and receipts come back on it."""

import shutil
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from device.common.atomic import make_directory, write_atomic
from device.common.errors import DamagedRecording, StorageError, storing
from device.common.sealed import read_limited, seal
from device.outbox import offline
from device.outbox.erasure import read_orders
from device.outbox.queue import Outbox
from device.outbox.sender import Tally
from device.recording import format as fmt
from device.storage.store import Store
from wavefive_base.errors import InputError

FOLDER = "wavefive-outbox"


def exchange(outbox: Outbox, stick: Path, make_room: Callable[[], None]) -> Tally:
    """Collect the receipts and the answer, then copy what still waits. A copy acknowledges nothing."""
    if not stick.is_dir():
        raise InputError(f"{stick}: no such folder. Is the stick mounted?")
    store, carried, tally = outbox.store, Outbox(Store(stick / FOLDER)), Tally()
    if any(path.is_symlink() for path in (carried.store.root, carried.store.recordings, carried.folder)):
        raise InputError(f"{carried.store.root} holds a symbolic link, which wavefive never makes")
    if carried.store.root.resolve() == store.root.resolve():
        raise InputError(f"{carried.store.root} is the data directory itself")
    answer = offline.read_if_intact(offline.answer_path(carried.folder, store.box_id), offline.Answer)
    try:
        tally.erased = offline.heed(outbox, answer) if answer else 0
        make_room()
        lacking, erased = set(answer.differences.incomplete if answer else ()), read_orders(store)
        with storing(stick):
            for name in outbox.waiting():
                if outbox.covers(receipt := carried.mark(name)) and name not in lacking:
                    outbox.set_mark(replace(receipt, problem=None))
                    tally.delivered += 1
            # One stick may go round several boxes, so each clears away only what it knows to be done with.
            for name in carried.store.ids():
                if outbox.mark(name).delivered or name in erased:
                    shutil.rmtree(carried.store.path(name))
                    carried.forget(name)
            question = offline.ask(store, set(answer.differences.unlogged if answer else ()))
            make_directory(carried.store.recordings)
            make_directory(carried.folder)
            write_atomic(offline.question_path(carried.folder, store.box_id), seal(question))
            waiting = outbox.waiting()
            for name in waiting:
                _copy(store.path(name), carried.store.path(name), [fmt.HEADER, fmt.RESULT], tally)
            for name in waiting:
                blocks = sorted(path.name for path in store.path(name).glob("block-??????.npz"))
                _copy(store.path(name), carried.store.path(name), blocks, tally)
    except StorageError as error:
        tally.stopped = str(error)
    return tally


def _copy(source: Path, target: Path, names: list[str], tally: Tally) -> None:
    if target.is_symlink():
        raise InputError(f"{target} is a symbolic link, which wavefive never makes")
    make_directory(target)
    for name in names:
        try:
            content = read_limited(source / name, fmt.size_limit(name))
        except DamagedRecording as error:
            tally.problems[source.name] = f"{name} on the card: {error.problem}"
            continue
        if not _holds(target / name, content):
            write_atomic(target / name, content)
            tally.count(name, len(content))


def _holds(path: Path, content: bytes) -> bool:
    try:
        return read_limited(path, len(content)) == content
    except DamagedRecording:
        return False
