"""Many boxes upload at once, over TLS, while the worker analyses: `python -m bench.server.crowd`."""

import statistics
import sys

from bench.usage import command_line
from device.storage.store import Store
from tests.support.crowd import crowd
from tests.support.server_rig import (
    copy_onto,
    scratch,
)
from workstation.archive.layout import Archive
from workstation.server.simulate import record


def main() -> None:
    parser = command_line(__doc__)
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
