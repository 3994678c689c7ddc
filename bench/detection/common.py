"""What the detection benches share: their options, their babies and their confidence intervals."""

import argparse
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from scipy import stats

from device.exam.trial import baby_seeds, screen_baby, spread
from device.recording.protocol import Protocol, load_protocol
from device.recording.results import Result

OUT = Path(__file__).parent.parent / "out"
DATA = Path(os.environ.get("WAVEFIVE_DATA", "../shared/data"))
NEWBORN = load_protocol("newborn")


def options(summary: str | None, parts: Sequence[str] = ()) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=summary)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--share", type=float, default=1.0, help="run only this share of the babies")
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    OUT.mkdir(exist_ok=True)
    return parser.parse_args()


def seeds(args: argparse.Namespace, n_babies: int, group: int = 0) -> range:
    """Different groups are different babies."""
    return baby_seeds(max(2, round(n_babies * args.share)), args.seed * 100 + group)


def babies(
    args: argparse.Namespace, source: str, n_babies: int, protocol: Protocol = NEWBORN
) -> list[Result]:
    return list(spread(partial(screen_baby, source, protocol), seeds(args, n_babies), args.jobs))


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
