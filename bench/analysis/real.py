"""The real recordings, whole and in altered forms that no setting was chosen for."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from workstation.analysis import Threshold, analyze, threshold_of
from workstation.analysis.levels import labelled
from workstation.readers import ReadOptions, Sweeps

DATA = Path(os.environ.get("WAVEFIVE_DATA", Path(__file__).parents[3] / "shared" / "data"))
HUMAN_WAVE_V_MS = {60: 6.00, 55: 6.15, 50: 6.30, 45: 6.50, 40: 6.75, 35: 7.05}


def human(folder: Path = DATA) -> list[Sweeps]:
    return [s for _, s in labelled(sorted((folder / "human-p3").iterdir()), ReadOptions(), None)]


def mouse(folder: Path = DATA) -> list[Sweeps]:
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


def _initials(found: Threshold) -> str:
    return "".join(analysis.response[0] for analysis in found.levels.values())


def run(_runs: int) -> None:
    if not DATA.is_dir():
        print(f"no recordings at {DATA}: set WAVEFIVE_DATA")
        return
    print("Letters are the levels from 0 dB up: present, absent, inconclusive.")
    print("Human (experts' median 10 dB); wave V against the listed latencies at 35 to 60 dB")
    levels = human()
    changes: dict[str, Callable[[Sweeps], Sweeps]] = {
        "as recorded": lambda s: s,
        "at 8 kHz": lambda s: resampled(s, 2, 5),
        "at 48 kHz": lambda s: resampled(s, 12, 5),
        "cut at 12 ms": lambda s: until(s, 12),
        "first 6 runs": lambda s: rows(s, slice(12)),
        "last 6 runs": lambda s: rows(s, slice(-12, None)),
        "last 3 runs": lambda s: rows(s, slice(-6, None)),
        "two replicates": two_replicates,
    }
    for name, change in changes.items():
        found = series(levels, "adult", change)
        seen = {level: found.levels[level].peaks_ms["V"] for level in HUMAN_WAVE_V_MS}
        errors = [abs(ms - HUMAN_WAVE_V_MS[level]) for level, ms in seen.items() if ms]
        print(
            f"  {name:16}{_initials(found)}  threshold {found.threshold_db} dB; "
            f"V at {len(errors)} of 6 levels, at most {max(errors, default=np.nan):.2f} ms off"
        )
    print("Mouse (experts' median 20 dB)")
    levels = mouse()
    changes = {
        "as recorded": lambda s: s,
        "at 12 kHz": lambda s: resampled(s, 1, 2),
        "at 98 kHz": lambda s: resampled(s, 4, 1),
        "first half": lambda s: rows(s, slice(len(s.uv) // 2)),
        "second half": lambda s: rows(s, slice(len(s.uv) // 2, None)),
        "first 128": lambda s: rows(s, slice(128)),
    }
    for name, change in changes.items():
        found = series(levels, "mouse", change)
        p_value = found.levels[0].p_value
        print(f"  {name:16}{_initials(found)}  threshold {found.threshold_db} dB; p = {p_value:.2f} at 0 dB")
