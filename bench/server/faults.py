"""Upload to the real server through injected faults: `python -m bench.server.faults [--faults N]`.

A relay between real processes injects equal numbers of eight faults: a connection cut mid-body, a lost
acknowledgement, a 5xx, SIGKILL of the box or of the server, a flipped bit, a full disk (a file-size limit
that stops a write part-way), and a false acknowledgement. The box prunes whatever it thinks acknowledged, and
the archive is compared with the box's marks before every request.
"""

import sys

from bench.usage import command_line
from tests.support.server_rig import scratch
from tests.support.upload_faults import BLOCKS, KINDS, Ordeal


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with scratch() as folder:
        outcome = Ordeal(folder, options.faults, options.seed).run()
    for kind in KINDS:
        print(f"{outcome.injected[kind]:5d}  {kind}")
    print(
        f"{outcome.injected.total()} faults, {outcome.passes} passes, {outcome.recordings} recordings, "
        f"{outcome.recordings * BLOCKS} blocks"
    )
    print(
        *outcome.violations,
        f"Lost, altered, stored twice or pruned early: {len(outcome.violations)}",
        sep="\n",
    )
    sys.exit(bool(outcome.violations) or outcome.injected.total() != options.faults)


if __name__ == "__main__":
    main()
