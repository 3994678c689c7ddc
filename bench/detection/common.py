"""What the detection benches share: their options, their babies and their confidence intervals."""

import argparse
import hashlib
import math
import os
import threading
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace
from scipy import stats

from device.exam.session import examine, plan, screen
from device.exam.trial import baby_seeds, spread
from device.recording.protocol import Protocol, load_protocol
from device.recording.results import EARS, Outcome
from hal.sources import open_rig

OUT = Path(__file__).parent.parent / "out"
DATA = Path(os.environ.get("WAVEFIVE_DATA", "../shared/data"))
NEWBORN = load_protocol("newborn")
FORECASTS_AT_S = (5, 15, 40)
NEVER_S = 1e4


def options(summary: str | None, parts: Sequence[str] = ()) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=summary)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--share", type=float, default=1.0, help="run only this share of the babies")
    parser.add_argument("--resume", action="store_true", help="reuse the babies of an earlier run")
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    OUT.mkdir(exist_ok=True)
    return parser.parse_args()


def seeds(args: argparse.Namespace, n_babies: int, group: int = 0) -> range:
    """Different groups are different babies."""
    return baby_seeds(max(2, round(n_babies * args.share)), args.seed * 100 + group)


class EarRun(NamedTuple):
    outcome: Outcome
    reason: str
    seconds: float
    forecasts: dict[int, float]
    """The seconds left, as estimated at each of `FORECASTS_AT_S`."""
    advised_s: float | None
    """When the box first asked for the baby to be settled."""


def run_baby(source: str, stop_s: float, seed: int) -> list[EarRun]:
    """Both ears through the box's own chain, at the defaults. The operator stops it at `stop_s`."""
    forecasts, advised, stop = {ear: {} for ear in EARS}, dict.fromkeys(EARS), threading.Event()

    def watch(block, _):
        if block.first_sample % 16_000 >= len(block.counts):  # once a second
            return
        progress = examination.progress()
        for name, ear in progress.ears.items():
            if ear.seconds_left is not None and int(progress.seconds) in FORECASTS_AT_S:
                forecasts[name][int(progress.seconds)] = ear.seconds_left
            if ear.cannot_finish and advised[name] is None:
                advised[name] = progress.seconds
        if progress.seconds > stop_s:
            stop.set()

    with open_rig(source, seed=seed, fast=True, wire=False) as rig:
        examination = examine(plan(rig, NEWBORN, EARS, seed=seed))
        ears = screen(rig, examination, stop=stop, on_samples=watch).ears
    return [EarRun(e.outcome, str(e.reason), e.seconds, forecasts[n], advised[n]) for n, e in ears.items()]


def babies(
    args: argparse.Namespace, source: str, chosen: range, stop_s: float = math.inf
) -> list[list[EarRun]]:
    """Each baby is kept in bench/out as it ends. With --resume, those that are there are not run again."""
    path = OUT / f"babies-{hashlib.sha256(f'{source} {stop_s}'.encode()).hexdigest()[:12]}.jsonl"
    lines = path.read_text().splitlines() if args.resume and path.exists() else []
    known = dict(msgspec.json.decode(line, type=tuple[int, list[EarRun]]) for line in lines)
    missing = [seed for seed in chosen if seed not in known]
    with path.open("ab" if args.resume else "wb", buffering=0) as file:
        for seed, ears in zip(
            missing, spread(partial(run_baby, source, stop_s), missing, args.jobs), strict=True
        ):
            known[seed] = ears
            file.write(msgspec.json.encode((seed, ears), enc_hook=float) + b"\n")
    return [known[seed] for seed in chosen]


def seconds(runs: list[list[EarRun]], outcome: Outcome = Outcome.PASS) -> np.ndarray:
    """(babies, ears): the time to that outcome. An ear with any other counts as slowest."""
    return np.array([[ear.seconds if ear.outcome is outcome else NEVER_S for ear in baby] for baby in runs])


def counted(count: int, total: int) -> str:
    return "{} of {} ({:.1%} to {:.1%})".format(count, total, *rate_interval(count, total))


def deciding(**changes: float) -> Protocol:
    """The default protocol with some of its decision settings replaced."""
    return replace(NEWBORN, decision=replace(NEWBORN.decision, **changes))


def rate_interval(count: int, total: int) -> tuple[float, float]:
    """The exact 95 % interval of a proportion."""
    low, high = stats.binomtest(count, total).proportion_ci()
    return float(low), float(high)


def median_interval(*per_baby: np.ndarray) -> tuple[float, float, float]:
    """A median, or the ratio of two on the same babies, with its 95 % bootstrap interval.

    Rows are babies, resampled whole because their two ears share one background. NaN is left out.
    """
    n = len(per_baby[0])
    picks = np.vstack([np.arange(n), np.random.default_rng(0).integers(n, size=(1000, n))])
    medians = [np.nanmedian(values[picks].reshape(len(picks), -1), axis=1) for values in per_baby]
    figure = medians[0] / medians[1] if len(medians) == 2 else medians[0]
    low, high = np.nanpercentile(figure[1:], [2.5, 97.5])
    return float(figure[0]), float(low), float(high)


def spelt(figure: tuple[float, float, float], digits: int = 1) -> str:
    return "{:.{d}f} ({:.{d}f} to {:.{d}f})".format(*figure, d=digits)
