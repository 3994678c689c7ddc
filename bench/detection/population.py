"""Pass rates and times at the default settings, and how well the time still needed is estimated."""

from argparse import Namespace
from collections import Counter
from functools import partial

import numpy as np

from bench.detection.common import (
    FORECASTS_AT_S,
    NEVER_S,
    EarRun,
    babies,
    counted,
    median_interval,
    options,
    seconds,
    seeds,
    spelt,
)
from bench.detection.real_shapes import HELD_OUT, IN_VIEW, response_file
from device.recording.results import Outcome

BABIES_PER_SHAPE = 25
STOP_S = {"term": 50, "preterm": 80}
"""Only medians are taken of the real shapes, so their ears are not followed far beyond them."""


def summary(runs: list[list[EarRun]]) -> str:
    times = seconds(runs)
    others = Counter(ear.reason for baby in runs for ear in baby if ear.outcome is not Outcome.PASS)
    return (
        f"{counted(int((times < NEVER_S).sum()), times.size)} pass, "
        f"median {spelt(median_interval(times))} s, both ears {np.median(times.max(axis=1)):.1f} s; "
        f"the rest: {dict(others)}"
    )


def forecasts(runs: list[list[EarRun]]) -> None:
    ears = [ear for baby in runs for ear in baby]
    for at_s in FORECASTS_AT_S:
        ratios = np.array(
            [
                (ear.forecasts[at_s] + 1) / (max(ear.seconds - at_s, 0) + 1)
                for ear in ears
                if at_s in ear.forecasts
            ]
        )
        if len(ratios):
            low, middle, high = np.percentile(ratios, [10, 50, 90])
            print(f"  estimate over truth at {at_s} s: {middle:.2f}; 80 % within {low:.2f} to {high:.2f}")
    for name, noisy in (("too noisy", True), ("with a verdict", False)):
        group = [ear.advised_s for ear in ears if (ear.reason == "too noisy") == noisy]
        if advised := [at_s for at_s in group if at_s is not None]:
            when = np.percentile(advised, [50, 90]).round().tolist()
            print(f"  asked to settle: {len(advised)} of {len(group)} ears {name}; 50 and 90 % by {when} s")


def population(name: str, args: Namespace) -> None:
    runs = babies(args, f"sim:{name}", seeds(args, 500))
    print(f"sim:{name}:", summary(runs))
    forecasts(runs)


def real(args: Namespace) -> None:
    """Each real shape replaces the shapes of a few of the population's babies, who are otherwise the same."""
    chosen = seeds(args, BABIES_PER_SHAPE * len(IN_VIEW + HELD_OUT))
    n = len(chosen) // len(IN_VIEW + HELD_OUT)
    for name, stop_s in STOP_S.items():
        pairs = {}
        for number, shape in enumerate(IN_VIEW + HELD_OUT):
            source = f"sim:{name}?response={response_file(shape)}&response_as=population&stretch=1.2"
            these = chosen[number * n :][:n]
            pairs[shape] = np.array(
                [seconds(babies(args, source, these, stop_s)), seconds(babies(args, f"sim:{name}", these))]
            )
        people = [shape for shape in HELD_OUT if "mouse" not in shape]
        groups = {"all": pairs, "in view": IN_VIEW, "held out": HELD_OUT, "held-out people": people}
        for label, shapes in (groups | {shape: [shape] for shape in pairs}).items():
            theirs, own = np.concatenate([pairs[shape] for shape in shapes], axis=1)
            ratio = spelt(median_interval(theirs, own), 2)
            print(
                f"sim:{name}, {label}: {theirs.size} ears, {np.median(theirs):.1f} s, {ratio} times their own"
            )


def deaf(args: Namespace) -> None:
    for noise_uv, n_babies in ((2, 10), (4, 4)):
        runs = babies(args, f"sim:term?left=deaf&right=deaf&noise_uv={noise_uv}", seeds(args, n_babies, 5))
        times = seconds(runs, Outcome.REFER)
        referred = times[times < NEVER_S]
        print(f"Deaf in {noise_uv} µV: {counted(referred.size, times.size)} referred", end=" ")
        print(f"(median and longest {np.percentile(referred, [50, 100]).round()} s)" if referred.size else "")
        forecasts(runs)


def main() -> None:
    parts = {name: partial(population, name) for name in ("term", "normal", "preterm")} | {
        "real": real,
        "deaf": deaf,
    }
    args = options(__doc__, list(parts))
    for name in args.only:
        parts[name](args)


if __name__ == "__main__":
    main()
