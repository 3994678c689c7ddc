"""Warn when the waves fit another profile, or the opposite polarity, better than what was asked for."""

import numpy as np

from dsp.peaks import find_peaks
from dsp.peaks.norms import PROFILES, Profile, between
from dsp.peaks.shapes import typical_shapes
from dsp.presence.sweepfilter import bandpass
from dsp.types import Floats
from workstation.analysis.analysis import Analysis
from workstation.option_names import option
from workstation.readers import Sweeps

BAND_HZ = (200, 3000)
"""Wide enough for a mouse, and without the slow waves, which any shape fits."""
SPAN_MS = (0.75, 13)
GOOD_FIT = 0.5
BETTER_BY = 0.6
"""The rival explains half of the trace, and leaves no more than this of what the chosen shapes leave."""
DEEPER_BY = 2.0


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
        name, inverted = _deeper_wave_v(uv, time_ms, chosen, level_db), False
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


def _deeper_wave_v(uv: Floats, time_ms: Floats, chosen: Profile, level_db: float | None) -> str:
    """An adult's wave V can come before a newborn's range begins, and wave VI is then taken for it."""
    if chosen.name != "newborn":
        return chosen.name
    ours, adult = (find_peaks(uv, time_ms, 0.0, name, level_db)["V"] for name in ("newborn", "adult"))
    return "adult" if ours and adult and adult.amplitude_uv > DEEPER_BY * ours.amplitude_uv else chosen.name
