"""Responses of real people and a mouse, as files for the simulator's option `response`."""

from pathlib import Path

import numpy as np
from scipy import signal

from bench.detection.common import DATA, OUT
from workstation.readers import ReadOptions, load

IN_VIEW = ("p3-35", "p3-50", "N1-65", "N1-85", "p3-30", "p3-45", "p3-60", "N5-55", "N5-80")
"""The prior was fitted to these subjects' waveforms, among others."""
HELD_OUT = ("N6-55", "N6-80", "mouse-70")
_TIME_MS = np.arange(256) / 16


def real_shape(name: str) -> np.ndarray:
    """The first 16 ms of a subject's average at a level: 16 kHz, below 1.5 kHz, with tapered ends."""
    subject, level = name.split("-")
    if subject == "p3":
        sweeps = load(DATA / "human-p3" / f"TEMP-03-{level}db.TXT", ReadOptions())
        time_ms, uv = sweeps.time_ms, np.average(sweeps.uv, axis=0, weights=sweeps.counts)
    elif subject == "mouse":  # slowed twofold, to a person's pace
        uv = np.load(DATA / "mouse" / f"mouse-{level}db.npy").mean(axis=0)
        time_ms = np.arange(len(uv)) / 12.207
    else:
        halves = [DATA / "earndb" / f"{subject}_evoked_ave{level}_F4_R{half}.hea" for half in (1, 2)]
        uv = np.mean([_earndb_uv(header) for header in halves], axis=0)
        time_ms = np.arange(len(uv)) / 48
    smooth = signal.sosfiltfilt(signal.butter(4, 1.5, fs=1 / (time_ms[1] - time_ms[0]), output="sos"), uv)
    shape = np.interp(_TIME_MS, time_ms, smooth)
    return (shape - shape.mean()) * np.interp(_TIME_MS, [1, 2.5, 14, 16], [0, 1, 1, 0])


def response_file(name: str) -> Path:
    path = OUT / f"response-{name}.npy"
    np.save(path, real_shape(name))
    return path


def _earndb_uv(header: Path) -> np.ndarray:
    gain = float(header.read_text().splitlines()[1].split()[2].split("/")[0])
    return gain * np.fromfile(header.with_suffix(".dat"), "<i4")[::2]
