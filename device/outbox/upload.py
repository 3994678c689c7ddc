"""`wavefive upload` from start to end: take the lock, make one pass, prune."""

from contextlib import closing
from pathlib import Path

from device.common.atomic import TEMPORARY_PREFIX, make_directory
from device.common.errors import storing
from device.common.locks import locked
from device.outbox import offline, stick
from device.outbox.enrolment import Enrolment
from device.outbox.link import RetryPolicy, WorkstationLink
from device.outbox.queue import Outbox, prune
from device.outbox.sender import Sender, Tally
from device.storage.store import Store


def upload(
    store: Store,
    destination: Enrolment | Path,
    *,
    keep_free_bytes: int = 0,
    again: bool = False,
    retries: RetryPolicy | None = None,
) -> tuple[Tally, list[str]] | None:
    """To a workstation or a stick. Gives what was sent and what was pruned; None if a pass is under way."""
    outbox = Outbox(store)
    with storing(outbox.folder):
        make_directory(outbox.folder)
    with locked(outbox.folder, wait=False) as is_ours:
        if not is_ours:
            return None
        for leftover in outbox.folder.glob(f"{TEMPORARY_PREFIX}*"):
            leftover.unlink()
        if again:
            outbox.forget_workstation()
            for name in store.ids():
                outbox.forget(name)
        pruned: list[str] = []

        def make_room() -> None:  # before sending too: a full card has no room for marks
            pruned.extend(prune(store, keep_free_bytes))

        n_erased = offline.heed_answer_on_card(outbox)
        if isinstance(destination, Path):
            tally = stick.exchange(outbox, destination, make_room)
        else:
            with closing(WorkstationLink(destination, store.box_id, retries)) as link:
                tally = Sender(outbox, link).run(make_room)
        tally.erased += n_erased
        make_room()
        return tally, pruned
