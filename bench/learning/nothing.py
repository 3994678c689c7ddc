"""Learning from what is no response: whether it declines, and how many deaf ears then pass.

Where it declines, a prior is fitted all the same, with no recording left out. The babies are quiet, so that
each reaches its verdict sooner. The Fsp gate is ignored, since it can only stop a PASS.
"""

import argparse
import math
from functools import partial

import numpy as np
from msgspec.structs import replace
from scipy import stats

from bench.learning.babies import NEWBORN, judge, kept, lesson_of, seeds_of, site
from workstation.learning.protocol_file import learn_prior
from workstation.learning.replays import Shadow

DEAF = "sim:deaf?population=term&noise_uv=1"
HEARING = "sim:term?noise_uv=1&shape=ringing&latency_shift_ms=-1.2"
FAINT = "artefact_uv=0.15&artefact_rectified=0.5&artefact_tail_ms=1"
"""Pick-up that ignores polarity, trails into the response's window, and is mostly too faint for the guard."""
PLAIN = "artefact_uv=0.75&artefact_rectified=0.5&artefact_tail_ms=1"
LONG = "artefact_uv=0.3&artefact_rectified=0.5&artefact_tail_ms=4"
CASES = {
    "deaf ears": (DEAF, DEAF),
    "pure noise": (f"{DEAF}&artefact_uv=0&heart_uv=0&mains_uv=0",) * 2,
    "deaf, faint pick-up": (f"{DEAF}&{FAINT}",) * 2,
    "deaf, plain pick-up": (f"{DEAF}&{PLAIN}",) * 2,
    "hearing, faint pick-up": (f"{HEARING}&{FAINT}", f"{DEAF}&{FAINT}"),
    "hearing, plain pick-up": (f"{HEARING}&{PLAIN}", f"{DEAF}&{PLAIN}"),
    "hearing, long pick-up": (f"{HEARING}&{LONG}", f"{DEAF}&{LONG}"),
}
"""What is learnt from, and the deaf ears on which that is tried."""


def log_peaks(source: str, seed: int, prior) -> np.ndarray:
    """(shipped and learnt, ears): the highest evidence at any look at which the guard allowed a PASS."""
    makers = {one: partial(Shadow, protocol=replace(NEWBORN, prior=one)) for one in (None, prior)}
    peaks = np.zeros((2, 2))
    for shadows in judge(source, seed, makers):
        for row, shadow in zip(peaks, shadows.values(), strict=True):
            for side, ear in shadow.ears.items():
                if not ear.statistics.picked_up:
                    row[side] = shadow.decider.detector.ears[side].log_peak
    return peaks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--babies", type=int, default=70, help="to learn from")
    parser.add_argument("--deaf", type=int, default=100, help="babies on whom a prior is tried")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    args = parser.parse_args()
    for name in args.cases:
        source, deaf = CASES[name]
        lesson = lesson_of(source, args.babies)
        print(f"{name}: left out {sum(lesson.left_out.values())}; {lesson.declined or 'written'}", flush=True)
        babies = [one.summary for one in site(source, args.babies)]
        prior = lesson.protocol.prior if lesson.protocol else learn_prior(babies, simulated=True)
        if prior is None:
            print("  made to fit, it finds no family")
            continue
        seeds, n_ears = seeds_of(deaf, "new", args.deaf), 2 * args.deaf
        peaks = np.array([kept(partial(log_peaks, deaf, s, prior), "peaks", deaf, s, prior) for s in seeds])
        for alpha in (0.1, 0.01):
            shipped, learnt = (peaks >= -math.log(alpha)).sum(axis=(0, 2))
            limit = stats.binom.ppf(0.975, n_ears, alpha)
            print(f"  α = {alpha}: {learnt} of {n_ears} pass (shipped prior {shipped}, limit {limit:.0f})")


if __name__ == "__main__":
    main()
