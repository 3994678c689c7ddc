"""Analyse one average, which has no replicate."""

from dataclasses import replace

import numpy as np

from dsp.peaks import find_peaks
from dsp.peaks.norms import Profile, between
from dsp.presence import judge, lone
from dsp.presence.matched import Level
from workstation.analysis.analysis import Analysis, Response, Traces
from workstation.analysis.caveats import about_input, obstacle_to_absent
from workstation.analysis.rows import (
    SHOWN_SAMPLES_PER_CYCLE,
    accepted,
    filtered,
)
from workstation.readers.sweeps import Sweeps

LONE_MARGIN = 1 / 3
"""Of the profile's noise limit. The smallest response that matters has a greater rms than this."""
LONE_LIKELY_P = 0.02
"""One average that is this much like a response has its peaks named, as provisional."""


def one_average(sweeps: Sweeps, chosen: Profile) -> Analysis:
    """Nothing repeats, so the evidence is the trace's shape, and the noise is that of its quiet parts."""
    shown = filtered(sweeps, chosen, chosen.shown_ms, SHOWN_SAMPLES_PER_CYCLE)
    accepted(shown)
    found = judge.without_artefact_tail(shown)
    tested = filtered(sweeps, chosen, chosen.tested_ms, SHOWN_SAMPLES_PER_CYCLE)
    shown, tested = found.cleared(shown), found.cleared(tested)
    time_ms, uv = sweeps.time_ms[shown.columns], shown[:1]
    differences_uv = None if sweeps.differences_uv is None else sweeps.differences_uv.astype(float)
    noise = lone.noise_of(sweeps.uv[0].astype(float), sweeps.time_ms, chosen, sweeps.level_db, differences_uv)
    whole = Level(time_ms, uv, np.ones(1), noise.rms_uv, chosen.band_hz, shown.unfiltered())
    p_value = lone.shape_test(whole, chosen, sweeps.level_db)
    spread_uv = float(uv[0, between(time_ms, chosen.fsp_ms)].std())
    obstacle = obstacle_to_absent(found, 1000 * spread_uv, sweeps, chosen)
    response: Response = "inconclusive"
    if p_value <= judge.ALPHA:
        response, reason = "present", "it has a response's shape beyond chance, but no replicate confirms it"
    elif p_value <= LONE_LIKELY_P:
        reason = "it may be a response, but one average cannot show that: its peaks are provisional"
    elif obstacle or 1000 * spread_uv > LONE_MARGIN * chosen.absent_below_nv:
        reason = (
            obstacle or "one average, neither flat nor clearly a response: add a replicate or more levels"
        )
    else:
        response, reason = "absent", "the average is too flat to hold a response"
    analysis = replace(
        about_input(sweeps, chosen, found, 0),
        response=response,
        reason=reason,
        test=lone.TEST,
        p_value=p_value,
        fsp=(spread_uv / noise.rms_uv) ** 2,
        residual_nv=1000 * noise.rms_uv,
        noise_from=noise.source,
        noise_range_nv=(1000 * noise.range_uv[0], 1000 * noise.range_uv[1]),
        traces=Traces(time_ms, uv[0], uv[:0]),
        tested=replace(
            whole,
            time_ms=sweeps.time_ms[tested.columns],
            sums_uv=tested[:1],
            unfiltered_uv=tested.unfiltered(),
        ),
        obstacle=obstacle,
    )
    if p_value > LONE_LIKELY_P:
        return analysis
    return replace(analysis, peaks=find_peaks(uv[0], time_ms, noise.rms_uv, chosen.name, sweeps.level_db))
