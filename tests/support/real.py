"""The real recordings, and altered forms of them."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from workstation.analysis import Threshold, analyze, threshold_of
from workstation.analysis.levels import labelled
from workstation.readers import ReadOptions, Sweeps

HUMAN_WAVE_V_MS = {60: 6.00, 55: 6.15, 50: 6.30, 45: 6.50, 40: 6.75, 35: 7.05}


def human(folder: Path) -> list[Sweeps]:
    return [s for _, s in labelled(sorted((folder / "human-p3").iterdir()), ReadOptions(), None)]


def mouse(folder: Path) -> list[Sweeps]:
    return [s for _, s in labelled(sorted((folder / "mouse").iterdir()), ReadOptions(rate_hz=24414), None)]


def rows(sweeps: Sweeps, chosen: slice) -> Sweeps:
    return replace(
        sweeps, uv=sweeps.uv[chosen], counts=None if sweeps.counts is None else sweeps.counts[chosen]
    )


def resampled(sweeps: Sweeps, up: int, down: int) -> Sweeps:
    uv = signal.resample_poly(sweeps.uv, up, down, axis=1, padtype="line")
    return replace(sweeps, uv=uv.astype(np.float32), rate_hz=sweeps.rate_hz * up / down)


def until(sweeps: Sweeps, last_ms: float) -> Sweeps:
    return replace(sweeps, uv=sweeps.uv[:, sweeps.time_ms <= last_ms])


def two_replicates(sweeps: Sweeps) -> Sweeps:
    assert sweeps.counts is not None
    halves = [(sweeps.uv[k::2], sweeps.counts[k::2]) for k in (0, 1)]
    uv = np.array([np.average(part, axis=0, weights=counts) for part, counts in halves], dtype=np.float32)
    return replace(sweeps, uv=uv, counts=np.array([counts.sum() for _, counts in halves]))


def series(levels: list[Sweeps], profile: str, change: Callable[[Sweeps], Sweeps]) -> Threshold:
    return threshold_of(analyze(change(sweeps), profile, intervals=False) for sweeps in levels)
