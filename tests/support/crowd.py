"""Many boxes that upload at once, over TLS."""

import time
from multiprocessing.synchronize import Barrier
from pathlib import Path

from device.outbox.enrolment import Enrolment
from device.outbox.queue import status
from device.outbox.upload import upload
from device.storage.store import Store
from tests.support.server_rig import (
    PROCESSES,
    ServerProcess,
    audit,
    digests_on,
    enrol,
    signed_in,
)
from workstation.archive.layout import Archive


def crowd(archive: Archive, stores: list[Store], *, worker: bool) -> tuple[list[str], float, list[float]]:
    """One pass by each box, all begun together. Gives what went wrong, the seconds, and the page times."""
    expected = {name: files for store in stores for name, files in digests_on(store).items()}
    with (
        ServerProcess(archive, use_tls=True, worker=worker) as server,
        signed_in(archive, server.url) as reader,
    ):
        gate = PROCESSES.Barrier(len(stores) + 1)
        boxes = [
            PROCESSES.Process(
                target=_one_pass, args=(store.root, enrol(archive, f"box-{i}", server.url), gate)
            )
            for i, store in enumerate(stores)
        ]
        for box in boxes:
            box.start()
        gate.wait(120)
        began_s, page_s = time.perf_counter(), []
        while any(box.is_alive() for box in boxes):
            page_s.append(reader.get("/").raise_for_status().elapsed.total_seconds())
            time.sleep(0.2)
        seconds = time.perf_counter() - began_s
    faults = [f"{store.root.name} has recordings left" for store in stores if status(store).waiting]
    return faults + audit(archive, expected), seconds, page_s


def _one_pass(data: Path, enrolment: Enrolment, gate: Barrier) -> None:
    gate.wait(120)
    upload(Store(data), enrolment)
