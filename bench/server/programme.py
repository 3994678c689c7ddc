"""From box to hospital through faults: `python -m bench.server.programme [--faults N] [--no-reconciling]`.

Boxes, the real server and an HL7 receiver run on loopback, through SIGKILLs, lost and negative
acknowledgements, pruning, restores of old backups and cloned cards. At the end every announced result must be
in the archive once and at the hospital, every baby who needs something must be on the list, and no erased
identifier may be in any file. The recordings are a few samples long, with made-up results, and most come back
from a box's log. Nobody enters corrections, and no power is cut.
"""

import sys

from bench.usage import command_line
from tests.support.programme_faults import SHARES, Ordeal
from tests.support.server_rig import scratch


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--no-reconciling", action="store_true", help="this must fail")
    options = parser.parse_args()
    with scratch() as folder:
        verdict = Ordeal(folder, options.faults, options.seed, reconciles=not options.no_reconciling).run()
    for kind in SHARES:
        print(f"{verdict.injected[kind]:5d}  {kind}")
    print(f"{verdict.injected.total():5d}  faults in all\n")
    for what, n in verdict.counts.items():
        print(f"{n:5d}  {what}")
    print(*verdict.violations[:20], f"Violations: {len(verdict.violations)}", sep="\n")
    sys.exit(bool(verdict.violations))


if __name__ == "__main__":
    main()
