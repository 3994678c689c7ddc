"""The real recordings, whole and in altered forms that no setting was chosen for."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from tests.support.real import HUMAN_WAVE_V_MS, human, mouse, resampled, rows, series, two_replicates, until
from workstation.analysis import Threshold
from workstation.readers import Sweeps

DATA = Path(os.environ.get("WAVEFIVE_DATA", Path(__file__).parents[3] / "shared" / "data"))


def _initials(found: Threshold) -> str:
    return "".join(analysis.response[0] for analysis in found.levels.values())


def run(_runs: int) -> None:
    if not DATA.is_dir():
        print(f"no recordings at {DATA}: set WAVEFIVE_DATA")
        return
    print("Letters are the levels from 0 dB up: present, absent, inconclusive.")
    print("Human (experts' median 10 dB); wave V against the listed latencies at 35 to 60 dB")
    levels = human(DATA)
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
    levels = mouse(DATA)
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
