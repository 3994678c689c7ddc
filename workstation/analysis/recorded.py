"""Analyse a box's recording. Presence is the replayed verdict; only the peaks are added.

The box stopped when it liked what it saw, which would flatter any later test. Its average is filtered and
weighted already, so the peaks are read from that and not from the sweeps.
"""

from collections.abc import Iterable
from dataclasses import replace

from device.recording.results import Outcome
from dsp import afw
from dsp.peaks import find_peaks
from dsp.peaks.norms import between, profile_named
from dsp.presence.subaverages import subaverages
from workstation.analysis.analysis import Analysis, Response, Traces
from workstation.readers.sweeps import ReplayedEar

_RESPONSES: dict[Outcome, Response] = {Outcome.PASS: "present", Outcome.REFER: "absent"}
_WORST_FIRST = ("absent", "inconclusive", "present")


def analyze_ear(replayed: ReplayedEar, profile: str = "newborn", *, intervals: bool = True) -> Analysis:
    """`intervals=False` skips the sub-averages."""
    chosen, result, review = profile_named(profile), replayed.result, replayed.review
    level_db = replayed.setup.protocol.stimulus.level_db_nhl
    analysis = Analysis(
        response=_RESPONSES.get(result.outcome, "inconclusive"),
        reason=f"the box's verdict is {result.outcome}: {result.reason}",
        outcome=str(result.outcome),
        test=result.test,
        profile=chosen.name,
        sweeps=result.sweeps,
        rejected=result.rejected,
        fsp=result.fsp,
        residual_nv=result.residual_nv,
        level_db=level_db,
        ear=replayed.ear,
        simulated=replayed.setup.simulated,
        warnings=replayed.warnings,
    )
    if review is None or not result.sweeps:
        return analysis
    traces = Traces(review.time_ms, review.average_uv, review.halves_uv)
    if analysis.response != "present" or result.residual_nv is None:
        return replace(analysis, traces=traces)
    window = between(review.time_ms, chosen.fsp_ms)
    denoised_uv = afw.fit(review.sweeps_uv, review.rate_hz).apply(review.average_uv)
    subs = subaverages(review.sweeps_uv, review.time_ms, window, chosen.name, level_db) if intervals else []
    return replace(
        analysis,
        traces=replace(traces, denoised_uv=denoised_uv),
        peaks=find_peaks(review.average_uv, review.time_ms, result.residual_nv / 1000, chosen.name, level_db),
        subaverages=tuple(subs),
    )


def worst(ears: Iterable[Analysis]) -> Analysis:
    """The ear that speaks for a recording: a response is present only if it is so in every ear."""
    return min(ears, key=lambda analysis: _WORST_FIRST.index(analysis.response))
