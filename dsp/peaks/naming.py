"""Choose waves V, I and III, in that order, among a trace's local maxima."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dsp.errors import SignalError
from dsp.peaks.candidates import Candidate, candidates, smoothed
from dsp.peaks.norms import WAVES, Norms, Span, Wave, norms_for
from dsp.types import Floats

FLOOR_IN_RESIDUALS: dict[Wave, float] = {"I": 5.0, "III": 5.0, "V": 2.5}
"""The least strength of a wave, in multiples of the residual noise."""
RIPPLE_IN_RESIDUALS = 0.5
LEAST_SHARE = 0.05
"""However quiet the trace, a wave's strength is at least this share of the strongest peak's."""
FIRST_WAVE_SHARE = 0.15
"""Wave I is the first peak with this share of the strongest in its range, which is often wave II."""


@dataclass(frozen=True)
class Peak:
    latency_ms: float
    amplitude_uv: float
    """From the peak to the trough that follows it."""
    trough_ms: float


def find_peaks(
    average_uv: Floats,
    time_ms: Floats,
    residual_uv: float,
    profile: str = "newborn",
    level_db: float | None = None,
    *,
    floors_uv: Mapping[Wave, float] | None = None,
    spans_ms: Mapping[Wave, Span] | None = None,
) -> dict[Wave, Peak | None]:
    """The waves of a zero-phase filtered average, vertex positive up; None for each that is not there.

    `time_ms` holds evenly spaced latencies and `residual_uv` is the rms noise left in the average.
    `floors_uv` replaces the least strengths that would follow from it, and `spans_ms` the search ranges.
    """
    norms = norms_for(profile)
    average_uv, time_ms = np.asarray(average_uv, dtype=float), np.asarray(time_ms, dtype=float)
    found = _candidates(average_uv, time_ms, residual_uv, norms)
    floors_uv = floors_uv or {wave: FLOOR_IN_RESIDUALS[wave] * residual_uv for wave in WAVES}
    whole = (norms.range_ms("I", level_db)[0], norms.range_ms("V", level_db)[1])
    least_uv = LEAST_SHARE * max((c.strength_uv for c in _within(found, whole)), default=0.0)

    def eligible(wave: Wave, *spans: Span) -> list[Candidate]:
        inside = _within(found, spans_ms[wave] if spans_ms else norms.range_ms(wave, level_db), *spans)
        return [c for c in inside if _strength(wave, c) > max(floors_uv[wave], least_uv)]

    def ahead_of(five: Candidate | None, wave: Wave) -> list[Span]:
        least, most = norms.before_v_ms[wave]
        return [(five.latency_ms - most, five.latency_ms - least)] if five else []

    five = max(eligible("V"), key=lambda c: c.fall_uv, default=None)

    early = eligible("I", *ahead_of(five, "I"))
    one = next((c for c in early if c.strength_uv >= FIRST_WAVE_SHARE * _strongest("I", early)), None)

    spans = ahead_of(five, "III")
    if one:
        spans.append((one.latency_ms + norms.i_to_iii_ms[0], one.latency_ms + norms.i_to_iii_ms[1]))
    three = max(eligible("III", *spans), key=lambda c: c.strength_uv, default=None)

    return {
        wave: None if c is None else _measured(c, average_uv, time_ms)
        for wave, c in zip(WAVES, (one, three, five), strict=True)
    }


def wave_v_ms(
    average_uv: Floats,
    time_ms: Floats,
    residual_uv: float,
    profile: str = "newborn",
    level_db: float | None = 35.0,
) -> float | None:
    """The latency of wave V, or None. See `find_peaks`."""
    five = find_peaks(average_uv, time_ms, residual_uv, profile, level_db)["V"]
    return five.latency_ms if five else None


def strongest_candidates(
    trace_uv: Floats, time_ms: Floats, residual_uv: float, profile: str, level_db: float | None
) -> dict[Wave, float]:
    """The greatest strength in each wave's range. Over traces of noise alone, this gives `floors_uv`."""
    norms = norms_for(profile)
    found = _candidates(trace_uv, time_ms, residual_uv, norms)
    return {wave: _strongest(wave, _within(found, norms.range_ms(wave, level_db))) for wave in WAVES}


def _candidates(trace_uv: Floats, time_ms: Floats, residual_uv: float, norms: Norms) -> list[Candidate]:
    if trace_uv.ndim != 1 or trace_uv.shape != time_ms.shape or len(trace_uv) < 5:
        raise SignalError("peaks are found in one trace of at least 5 samples, with a latency for each")
    if not np.isfinite(trace_uv).all():
        raise SignalError("the trace holds NaN or infinite values")
    if not (math.isfinite(residual_uv) and residual_uv >= 0):
        raise SignalError(f"the residual noise must be zero or more, not {residual_uv}")
    step_ms = float(time_ms[-1] - time_ms[0]) / (len(time_ms) - 1)
    if not (step_ms > 0 and np.abs(np.diff(time_ms) - step_ms).max() < 0.25 * step_ms):
        raise SignalError("the latencies must rise in even steps")
    trace_uv = smoothed(trace_uv, norms.smoothing_ms / step_ms)
    reach = max(1, round(norms.trough_within_ms / step_ms))
    return candidates(trace_uv, time_ms, reach, RIPPLE_IN_RESIDUALS * residual_uv)


def _within(found: list[Candidate], *spans: Span) -> list[Candidate]:
    return [c for c in found if all(first <= c.latency_ms <= last for first, last in spans)]


def _strength(wave: Wave, candidate: Candidate) -> float:
    """Wave V is known by the deep trough after it; it may be a mere shoulder on its rising side."""
    return candidate.fall_uv if wave == "V" else candidate.strength_uv


def _strongest(wave: Wave, found: list[Candidate]) -> float:
    return max((_strength(wave, c) for c in found), default=0.0)


def _measured(candidate: Candidate, average_uv: Floats, time_ms: Floats) -> Peak:
    """Amplitudes are read from the trace as given, since smoothing lowers them."""
    amplitude_uv = average_uv[candidate.index] - average_uv[candidate.trough_index]
    return Peak(candidate.latency_ms, float(amplitude_uv), float(time_ms[candidate.trough_index]))
