"""The console's `upload`. The service has no network, so the pass is always made by another process."""

import subprocess
import sys
import time

from device.common.errors import storing
from device.console.session import Session
from device.outbox import queue as outbox
from wavefive_base.errors import OperationError

ENROLMENT = "enrolment.toml"
PATIENCE_S = 60.0
LOOK_EVERY_S = 0.5


def upload(session: Session) -> None:
    store = session.service.store
    note = outbox.Outbox(store).folder / outbox.LAST_PASS

    def noted() -> int:
        return note.stat().st_mtime_ns if note.exists() else 0

    before, child = noted(), None
    with storing(store.root):
        (store.root / outbox.REQUEST).write_bytes(b"\n")  # on which systemd starts the uploader
    if (store.root / ENROLMENT).exists():  # a service started by hand, which no unit attends
        command = [sys.executable, "-m", "device.cli", "upload", "--data", str(store.root)]
        child = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
    session.service.journal.event("upload_requested")
    session.say(
        "Asked the uploader." + (" Any key stops waiting, not the upload." if session.terminal else "")
    )
    deadline_mono_s = time.monotonic() + PATIENCE_S
    while child.poll() is None if child else noted() == before:
        if session.pause(LOOK_EVERY_S):
            return
        if time.monotonic() > deadline_mono_s:
            raise OperationError(
                "no pass has ended yet: it is a long one, or this box is not enrolled. See `storage`"
            )
    now = outbox.status(store)
    session.say(*now.lines())
    if (child and child.returncode) or (now.last_pass and now.last_pass.problem):
        where = "wavefive upload" if child else "journalctl -u wavefive-upload"
        raise OperationError(f"not everything was sent. On the box, `{where}` says why")
