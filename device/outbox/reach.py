"""Whether this box can reach its workstation, for `wavefive doctor`."""

from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from device.outbox.enrolment import load_enrolment
from device.outbox.link import RetryPolicy, WorkstationLink
from device.outbox.queue import Outbox
from device.outbox.reconcile import Reconciler
from device.outbox.sender import CLONED
from device.storage.store import Store
from wavefive_base.errors import InputError, OperationError

ONE_TRY = RetryPolicy(attempts=1, connect_s=5, silence_s=5)


class Reach(NamedTuple):
    ok: bool
    text: str
    """What was found, or what to fix."""


def check_reach(store: Store, enrolment_file: Path) -> Reach:
    """One greeting. It sends no recording."""
    try:
        with closing(WorkstationLink(load_enrolment(enrolment_file), store.box_id, ONE_TRY)) as link:
            welcome = link.hello(Reconciler(Outbox(store), link).hello())
    except (InputError, OperationError, OSError) as error:
        return Reach(False, str(error))
    if welcome.cloned:
        return Reach(False, CLONED)
    name = "".join(filter(str.isprintable, welcome.name[:40]))
    return Reach(True, f"{link.url} answers, and knows this box as {name}")
