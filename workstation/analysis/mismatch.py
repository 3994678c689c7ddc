"""Warn when the waves fit another profile, or the opposite polarity, better than what was asked for."""

import numpy as np

from dsp.peaks import find_peaks
from dsp.peaks.norms import PROFILES, between
from dsp.peaks.shapes import typical_shapes
from dsp.presence.sweepfilter import bandpass
from workstation.analysis.analysis import Analysis
from workstation.option_names import option
from workstation.readers import Sweeps

BAND_HZ = (200, 3000)
"""Wide enough for a mouse, and without the slow waves, which any shape fits."""
SPAN_MS = (0.75, 13)
GOOD_FIT = 0.5
BETTER_BY = 0.6
"""The rival explains half of the trace, and leaves no more than this of what the chosen shapes leave."""
APART_MS, TALLER_BY = 0.5, 1.5


def mismatch(sweeps: Sweeps, analysis: Analysis) -> tuple[str, ...]:
    """The warning, if any. Nothing is said of a trace without a response, or of a box's recording."""
    if sweeps.replayed or not (analysis.nameable and (analysis.response == "present" or analysis.peaks["V"])):
        return ()
    chosen, level_db, rate_hz = PROFILES[analysis.profile], sweeps.level_db, sweeps.rate_hz
    span, step = between(sweeps.time_ms, SPAN_MS), max(1, int(rate_hz / (2.5 * BAND_HZ[1])))
    uv = bandpass(sweeps.uv[:, span].mean(axis=0, dtype=np.float64), rate_hz, BAND_HZ)[::step]
    time_ms = sweeps.time_ms[span][::step]
    fits = {}
    for name, profile in PROFILES.items():
        shapes = bandpass(typical_shapes(time_ms, profile, level_db), rate_hz / step, BAND_HZ)
        alike = shapes @ uv / (np.linalg.norm(shapes, axis=1) * np.linalg.norm(uv) + 1e-12)
        fits[name, False], fits[name, True] = alike.max() ** 2, alike.min() ** 2

    def beats(rival: tuple[str, bool], holder: tuple[str, bool]) -> bool:
        return bool(fits[rival] >= GOOD_FIT and 1 - fits[rival] <= BETTER_BY * (1 - fits[holder]))

    # One mistake is likelier than two.
    given, best = (chosen.name, False), max(fits, key=fits.__getitem__)
    simple = max((key for key in fits if key[0] == chosen.name or not key[1]), key=fits.__getitem__)
    name, inverted = best if beats(best, simple) else simple
    if not beats((name, inverted), given):
        name, inverted = "adult" if _has_adult_wave_v(analysis) else chosen.name, False
    ways, flags = [], []
    if name != chosen.name:
        ways.append(f"the {name} profile")
        flags.append(option("profile", name))
    if inverted:
        ways.append("the opposite polarity")
        flags.append(f"{option('invert')} (or leave it out, if it was given)")
    if not ways:
        return ()
    return (
        f"the waves fit {' with '.join(ways)} better, so they may be misnamed: try {' and '.join(flags)}",
    )


def _has_adult_wave_v(analysis: Analysis) -> bool:
    """An adult's wave V can come before a newborn's range begins, and wave VI is then taken for it."""
    ours, traces = analysis.peaks["V"], analysis.traces
    if analysis.profile != "newborn" or not ours or not traces:
        return False
    noise_uv = (analysis.residual_nv or 0) / 1000
    adult = find_peaks(traces.average_uv, traces.time_ms, noise_uv, "adult", analysis.level_db)["V"]
    if not adult or adult.latency_ms >= ours.latency_ms - APART_MS:
        return False
    adult_uv, our_uv = np.interp((adult.latency_ms, ours.latency_ms), traces.time_ms, traces.average_uv)
    return bool(adult_uv > TALLER_BY * our_uv)
