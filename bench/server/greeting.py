"""What reconciling costs as a box's results pile up: `python -m bench.server.greeting [--results N]`."""

import hashlib
import statistics
import time
from pathlib import Path

from msgspec.structs import replace

from bench.usage import command_line
from device.common.sealed import seal
from device.recording import format as fmt
from device.recording.reader import Recording
from device.storage.ledger import summarise
from device.storage.store import BOX, BoxIdentity, Store
from tests.support.custody import before_each_change
from tests.support.relay import Relay
from tests.support.server_rig import enrol, fabricate, scratch
from tests.support.serving import send, serving
from workstation.archive.layout import Archive
from workstation.custody import upkeep


def pile_up(store: Store, archive: Archive, n: int) -> None:
    """Results that the box has logged and pruned, and the archive holds."""
    model = Recording(fabricate(store, subject="MRN-0"))
    for sequence in range(2, n + 1):
        name = f"{sequence:06d}-{sequence:012x}"
        header = replace(model.header, id=name, sequence=sequence, subject=f"MRN-{sequence}", boot_id=None)
        content, folder = seal(header), archive.recording(name)
        ending = replace(model.ending, id=name, files={fmt.HEADER: hashlib.sha256(content).hexdigest()})
        folder.mkdir()
        (folder / fmt.HEADER).write_bytes(content)
        (folder / fmt.RESULT).write_bytes(seal(ending))
        store.ledger.append(summarise(header, ending))
    (store.root / BOX).write_bytes(seal(BoxIdentity(1, store.box_id, n)))


def measure(folder: Path, n: int) -> None:
    store, archive, sizes = Store(folder / "box"), Archive.open_or_create(folder / "archive"), []
    pile_up(store, archive, n)

    def handle(exchange):
        reply = exchange.forward(server.address)
        sizes.append((exchange.method == "POST") * (len(exchange.body) + len(reply.body)))
        return reply

    def one_pass() -> tuple[float, int]:
        sizes.clear()
        began_s = time.process_time()
        assert send(store, enrolment).stopped is None
        return 1000 * (time.process_time() - began_s), sum(sizes)

    with serving(archive) as server, Relay(handle) as relay:
        enrolment = enrol(archive, "ward", relay.url)
        one_pass()
        passes = {"no news": [one_pass() for _ in range(7)], "one new result": []}
        for _ in range(3):
            fabricate(store)
            passes["one new result"].append(one_pass())
    for what, some in passes.items():
        ms, size = map(statistics.median, zip(*some, strict=True))
        print(f"{n:7d} results, {what:15s} {ms:6.0f} ms of processor at both ends, {size:6.0f} bytes")


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--results", type=int, default=20_000)
    upkeep.SHORTEST_REST_S = 600  # its rounds are no part of a greeting
    for n in (200, parser.parse_args().results):
        with scratch() as folder, before_each_change(lambda: None):
            measure(folder, n)


if __name__ == "__main__":
    main()
