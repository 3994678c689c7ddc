"""Jacquin's check on peaks: find them again in overlapping, denoised sub-averages, and see the spread."""

from dataclasses import dataclass

import numpy as np

from dsp import afw
from dsp.errors import SignalError
from dsp.groups import Rows
from dsp.peaks import Peak, Wave, find_peaks
from dsp.types import Floats, Ints

SIZE_SWEEPS = 768
FSP_GATE = 3.2
MOST = 32
"""Of a long recording, this many are taken, evenly spread."""


@dataclass(frozen=True)
class SubAverage:
    sweeps: int
    fsp: float
    fsp_after_denoising: float
    peaks: dict[Wave, Peak | None] | None
    """None if the sub-average fell below the gate."""


@dataclass(frozen=True)
class Interval:
    """The mean over sub-averages, and twice the standard deviation."""

    mean_ms: float
    two_sigma_ms: float
    mean_uv: float
    two_sigma_uv: float
    subaverages: int


def spans(n_rows: int, sweeps_per_row: float = 1.0) -> list[slice]:
    """Rows of sub-averages that overlap by half. A short recording is taken in halves."""
    size = min(max(round(SIZE_SWEEPS / sweeps_per_row), afw.MIN_ROWS), n_rows // 2)
    if size < afw.MIN_ROWS:
        return []
    starts = np.arange(0, n_rows - size + 1, size // 2)
    chosen = np.linspace(0, len(starts) - 1, min(len(starts), MOST)).round().astype(int)
    return [slice(int(start), int(start) + size) for start in starts[chosen]]


def subaverages(
    rows: Rows,
    time_ms: Floats,
    window: slice,
    profile: str,
    level_db: float | None = None,
    counts: Ints | None = None,
) -> list[SubAverage]:
    """Denoise each sub-average of band-passed `rows`, and find its peaks if its Fsp then passes the gate.

    Denoised noise passes that gate too: call this only for a response that is known to be present.
    """
    rate_hz = 1000 * (len(time_ms) - 1) / (time_ms[-1] - time_ms[0])
    found = []
    for span in spans(rows.shape[0], 1.0 if counts is None else float(counts.mean())):
        sweeps_uv, own_counts = rows[span], None if counts is None else counts[span]
        try:
            fitted = afw.fit(sweeps_uv, rate_hz, own_counts)
            before, after = afw.qualities(fitted, sweeps_uv, rate_hz, window, own_counts)
        except SignalError:
            continue  # a stretch of flat sweeps
        peaks = None
        if after.fsp > FSP_GATE:
            peaks = find_peaks(fitted.average_uv, time_ms, after.residual_uv, profile, level_db)
        n_sweeps = len(sweeps_uv) if own_counts is None else int(own_counts.sum())
        found.append(SubAverage(n_sweeps, before.fsp, after.fsp, peaks))
    return found


def interval(found: list[SubAverage], wave: Wave) -> Interval | None:
    """None unless at least two sub-averages show the wave."""
    peaks = [peak for sub in found if sub.peaks and (peak := sub.peaks[wave])]
    if len(peaks) < 2:
        return None
    values = np.array([(peak.latency_ms, peak.amplitude_uv) for peak in peaks])
    (mean_ms, mean_uv), (two_ms, two_uv) = values.mean(axis=0), 2 * values.std(axis=0, ddof=1)
    return Interval(float(mean_ms), float(two_ms), float(mean_uv), float(two_uv), len(peaks))
