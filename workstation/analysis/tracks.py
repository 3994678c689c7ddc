"""Name the waves of a series by their tracks, so that none jumps to a neighbour from level to level."""

from collections.abc import Mapping

import numpy as np

from dsp.peaks import WAVES, Peak, Wave, find_peaks
from dsp.peaks.norms import Profile, Span
from dsp.peaks.shapes import HABITS
from workstation.analysis.analysis import Analysis

FLOOR_IN_RESIDUALS: dict[Wave, float] = {"I": 3.0, "III": 3.0, "V": 1.0}
"""Lower than for a trace alone, since the track says where to look."""
REACH_IN_JITTERS = 3.5


def tracked_peaks(
    levels: Mapping[float, Analysis], delays_ms: Mapping[float, float], profile: Profile
) -> dict[float, dict[Wave, Peak | None]]:
    """For the levels with a response. `delays_ms` says how much later the whole waveform is at each.

    The levels vote on where each track lies, with the waves that they show alone. From the loudest down, a
    wave is then sought only near its track, and hardly earlier than it was at the level above.
    """
    jitter_ms = HABITS[profile.name].jitter_ms
    reach_ms = REACH_IN_JITTERS * jitter_ms
    order = sorted(levels, reverse=True)

    def named(level_db: float, spans_ms: dict[Wave, Span] | None = None) -> dict[Wave, Peak | None]:
        traces, noise_uv = levels[level_db].traces, (levels[level_db].residual_nv or 0) / 1000
        assert traces
        floors_uv = {wave: n * noise_uv for wave, n in FLOOR_IN_RESIDUALS.items()} if spans_ms else None
        trace = traces.average_uv, traces.time_ms, noise_uv
        return find_peaks(*trace, profile.name, level_db, floors_uv=floors_uv, spans_ms=spans_ms)

    alone = {db: named(db) for db in order}
    tracks_ms: dict[Wave, float] = {}
    for wave in WAVES:
        votes = [(p.latency_ms - delays_ms[db], p.amplitude_uv) for db in order if (p := alone[db][wave])]
        if votes:
            at_ms, sizes_uv = np.array(votes).T
            support = (np.abs(at_ms[:, None] - at_ms) <= reach_ms / 2) @ sizes_uv
            tracks_ms[wave] = float(at_ms[np.abs(at_ms - at_ms[np.argmax(support)]) <= reach_ms / 2][0])

    found: dict[float, dict[Wave, Peak | None]] = {}
    above_ms = dict.fromkeys(WAVES, -np.inf)
    for db in order:
        spans_ms: dict[Wave, Span] = dict.fromkeys(WAVES, (np.inf, np.inf))
        for wave, track_ms in tracks_ms.items():
            due_ms = track_ms + delays_ms[db]
            spans_ms[wave] = (max(due_ms - reach_ms, above_ms[wave] - 1.5 * jitter_ms), due_ms + reach_ms)
        found[db] = named(db, spans_ms)
        for wave, peak in found[db].items():
            if peak:  # early waves move a little faster or slower than the whole
                tracks_ms[wave] = (tracks_ms[wave] + peak.latency_ms - delays_ms[db]) / 2
                above_ms[wave] = peak.latency_ms
    return found
