"""Many boxes upload at once, over TLS, while the worker analyses: `python -m bench.server.crowd`."""

import argparse
import statistics
import sys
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
    copy_onto,
    digests_on,
    enrol,
    scratch,
    signed_in,
)
from workstation.archive.layout import Archive
from workstation.server.simulate import record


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--boxes", type=int, default=50)
    n_boxes = parser.parse_args().boxes
    with scratch() as folder:
        originals = [record(Store(folder / "originals"), "sim:normal", seed=seed) for seed in (1, 5)]
        stores = [Store(folder / f"box-{i}") for i in range(n_boxes)]
        copies = [copy_onto(store, original) for store in stores for original in originals]
        blocks = [block for copy in copies for block in copy.glob("block-*")]
        megabytes = sum(block.stat().st_size for block in blocks) / 1e6
        faults, seconds, page_s = crowd(Archive.open_or_create(folder / "archive"), stores, worker=True)
    print(f"{n_boxes} boxes, {len(copies)} recordings, {len(blocks)} blocks, {megabytes:.0f} MB")
    print(
        f"All acknowledged in one pass each, after {seconds:.1f} s ({megabytes / seconds:.0f} MB/s)"
        * (not faults)
    )
    print(f"Work list meanwhile: median {statistics.median(page_s):.2f} s, longest {max(page_s):.2f} s")
    print(*faults, f"Lost or altered: {len(faults)}", sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
