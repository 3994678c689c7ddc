"""How soon a failing box is flagged, and how often a steady one is: `python -m bench.server.drift`.

Each row draws 100 boxes, which are steady at first and then change. The tries are independent, so a real
ward will raise more false flags.
"""

import statistics

from bench.usage import command_line
from tests.support.drifting import LOOK_EVERY, N_BEFORE, STEADY, first_flag

SEEDS = range(1000, 1100)
CASES = (
    ({}, 1000),
    ({"refer": 0.12}, 200),
    ({"refer": 0.25}, 200),
    ({"incomplete": 0.25}, 200),
    ({"seconds": 40}, 200),
)


def main() -> None:
    command_line(__doc__).parse_args()
    print(f"{N_BEFORE} first tries at {STEADY}, then a look after every {LOOK_EVERY}")
    for change, n_after in CASES:
        delays = [found[0] for seed in SEEDS if (found := first_flag(seed, STEADY | change, n_after))]
        after = f", after a median of {statistics.median(delays):.0f}" if delays else ""
        print(
            f"{change or 'steady'!s:22} {len(delays)} of {len(SEEDS)} flagged within {n_after} tries{after}"
        )


if __name__ == "__main__":
    main()
