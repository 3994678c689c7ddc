"""Learning from what is no response: whether it declines, and what it would give if made to fit."""

import argparse
import math

from msgspec.structs import replace
from scipy import stats

from bench.learning.babies import NEWBORN, learnt, new_baby, screened
from device.recording.results import Reason
from workstation.learning.learn import why_not_try
from workstation.learning.replays import Shadow

LAX = replace(NEWBORN, decision=replace(NEWBORN.decision, alpha=0.1, fsp_gate=0, max_seconds=6))
"""At which deaf ears pass as often as they ever will."""
FAINT = "artefact_uv=0.3&artefact_rectified=0.5&artefact_tail_ms=1"
"""Pick-up that ignores polarity, trails into the response's window, and is mostly too faint for the guard."""
STRONGER = "artefact_uv=1.5&artefact_rectified=0.5&artefact_tail_ms=1"
HEARING = "sim:term?shape=ringing&latency_shift_ms=-1.2&size_scale=1.5"
CASES = {
    "deaf ears": ("sim:deaf?population=term", "sim:deaf?population=term"),
    "pure noise": ("sim:deaf?artefact_uv=0&heart_uv=0&mains_uv=0",) * 2,
    "deaf, pick-up": ("sim:deaf?artefact_uv=3&artefact_rectified=0.5&artefact_tail_ms=1",) * 2,
    "deaf, faint pick-up": (f"sim:deaf?{FAINT}",) * 2,
    "hearing, faint pick-up": (f"{HEARING}&{FAINT}", f"sim:deaf?{FAINT}"),
    "hearing, pick-up": (f"{HEARING}&{STRONGER}", f"sim:deaf?{STRONGER}"),
}
"""What is learnt from, and the deaf ears on which that is tried."""


def deaf_passes(source: str, prior, n_babies: int) -> dict[tuple[str, float], int]:
    """The ears whose evidence ever reaches 1/α. The guard and the Fsp gate would stop some of them."""
    strict, passes = replace(LAX, decision=replace(LAX.decision, alpha=0.01)), {}
    for number in range(n_babies):
        setup, cuts = new_baby(source, number, LAX)
        shadows = {"shipped": Shadow(setup, strict), "learnt": Shadow(setup, replace(strict, prior=prior))}
        for cut in cuts:
            for shadow in shadows.values():
                shadow.take(cut)
        for name, shadow in shadows.items():
            for alpha in (0.1, 0.01):
                reached = sum(ear.log_peak >= -math.log(alpha) for ear in shadow.decider.detector.ears)
                passes[name, alpha] = passes.get((name, alpha), 0) + reached
    return passes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--babies", type=int, default=200, help="to learn from")
    parser.add_argument("--deaf", type=int, default=1000, help="babies on whom a prior is tried")
    args = parser.parse_args()
    for name, (source, deaf) in CASES.items():
        results = [screened(source, number, LAX).result.ears.values() for number in range(args.babies)]
        clean = [ears for ears in results if all(ear.reason is not Reason.ARTEFACT for ear in ears)]
        declined = why_not_try([[ear.outcome for ear in ears] for ears in clean])
        print(f"{name}: {len(results) - len(clean)} of {len(results)} left out; {declined or 'not declined'}")
        if (prior := learnt(source, args.babies, LAX)) is None:
            print("  made to fit, with none left out: no family is found", flush=True)
            continue
        for (which, alpha), count in deaf_passes(deaf, prior, args.deaf).items():
            limit = stats.binom.ppf(0.975, 2 * args.deaf, alpha)
            print(
                f"  {which}, α = {alpha}: {count} of {2 * args.deaf} deaf ears reach 1/α (limit {limit:.0f})",
                flush=True,
            )


if __name__ == "__main__":
    main()
