"""The real recordings, and altered forms of them."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from workstation.analysis import Threshold, analyze, series_threshold, threshold_of
from workstation.readers import ReadOptions, Sweeps, load_series

HUMAN_WAVE_V_MS = {60: 6.00, 55: 6.15, 50: 6.30, 45: 6.50, 40: 6.75, 35: 7.05}
EARNDB_DB = {"N1": 55, "N5": 30, "N6": 40}
"""The lowest levels at which most labellers saw wave V."""


def human(folder: Path) -> list[Sweeps]:
    return list(load_series(sorted((folder / "human-p3").iterdir())).series[0].levels)


def mouse(folder: Path) -> list[Sweeps]:
    return list(load_series([folder / "mouse"], ReadOptions(rate_hz=24414)).series[0].levels)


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
    return series_threshold(map(change, levels), profile)


def earndb(folder: Path) -> dict[str, list[Sweeps]]:
    study = load_series(sorted((folder / "earndb").rglob("*.hea")))
    return {series.name: list(series.levels) for series in study.series}


def one_average(sweeps: Sweeps) -> Sweeps:
    uv = np.average(sweeps.uv, axis=0, weights=sweeps.counts)[None].astype(np.float32)
    return replace(sweeps, uv=uv, counts=np.array([sweeps.n_sweeps]))


def own_noise_scaled(sweeps: Sweeps, rng: np.random.Generator) -> Sweeps:
    """Five times the noise: each row gains its own departure from the mean, √24 times, with a random sign."""
    noise_uv = (sweeps.uv - one_average(sweeps).uv) * rng.choice((-1, 1), (len(sweeps.uv), 1))
    return replace(sweeps, uv=(sweeps.uv + 24**0.5 * noise_uv).astype(np.float32))


def white_noise_added(sweeps: Sweeps, rng: np.random.Generator) -> Sweeps:
    rms_uv = (sweeps.uv - one_average(sweeps).uv).std(axis=1, keepdims=True)
    noise_uv = 24**0.5 * rms_uv * rng.normal(size=sweeps.uv.shape)
    return replace(sweeps, uv=(sweeps.uv + noise_uv).astype(np.float32))


def each_level_noisier(
    levels: list[Sweeps],
    profile: str,
    noisier: Callable[[Sweeps, np.random.Generator], Sweeps],
    rng: np.random.Generator,
) -> list[Threshold]:
    clean = [analyze(sweeps, profile, intervals=False) for sweeps in levels]
    return [
        threshold_of([*clean[:i], analyze(noisier(sweeps, rng), profile, intervals=False), *clean[i + 1 :]])
        for i, sweeps in enumerate(levels)
    ]
