"""Kill the real service at random moments, tear its files, and check that nothing announced is lost.

The service runs on one data directory with the amplifier's emulator at full speed, and is sent SIGKILL. After
three kills in ten a recent file is also cut short, or its end is zeroed. After each restart the bench checks
the logs, the recovery, a replay, and that `verify` names the torn files and no others.
"""

import sys
import tempfile
from pathlib import Path

from bench.usage import command_line
from tests.support.kills import Ordeal

OUT = Path(__file__).parent / "out"
MOMENTS = {"starting": 2, "working": 4, "writing a block": 1, "writing a result": 2, "announcing": 1}
TEAR_SHARE = 0.3


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--kills", type=int, default=20, help="each takes about 5 s")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    OUT.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=OUT) as folder:
        ordeal = Ordeal(Path(folder).resolve(), options.seed)
        for moment in ordeal.random.choices(list(MOMENTS), list(MOMENTS.values()), k=options.kills):
            ordeal.kill(moment)
            if ordeal.random.random() < TEAR_SHARE:
                ordeal.tear()
        ordeal.conclude()
    ordeal.counts.update({"results announced": len(ordeal.announced), "blocks finished": len(ordeal.blocks)})
    for name, count in [("kills", options.kills), *sorted(ordeal.counts.items())]:
        print(f"{count:6d} {name}")
    print(f"{len(ordeal.failures):6d} failures", *ordeal.failures, sep="\n")
    sys.exit(bool(ordeal.failures))


if __name__ == "__main__":
    main()
