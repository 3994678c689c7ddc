"""Analyse a box's recording. Presence is the replayed verdict; only the peaks are added."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from device.exam import session
from device.exam.views import EarReview
from device.recording.format import HEADER, RESULT
from device.recording.reader import Recording
from device.recording.results import EarResult, Reason, Setup
from dsp import afw
from dsp.peaks import find_peaks
from dsp.presence.subaverages import subaverages
from wavefive_base.errors import InputError
from workstation.analysis.imported import between
from workstation.analysis.profiles import profile_named
from workstation.analysis.results import Analysis, Traces, with_verdict

_WORST_FIRST = ("absent", "inconclusive", "present")


def is_recording_path(path: Path) -> bool:
    return path.is_dir() or path.name in (HEADER, RESULT)


def analyze_recording(path: Path, profile: str = "newborn", ear: str | None = None) -> dict[str, Analysis]:
    """Replay a recording and analyse each ear that was screened, or only `ear`."""
    profile_named(profile)
    recording = Recording(path if path.is_dir() else path.parent)
    setup, stored = recording.header.setup, recording.result
    if setup.protocol.decision.rule == "none":
        raise InputError(
            f"{path}: protocol {setup.protocol.name!r} monitors a steady-state response, which has no waves"
        )
    if ear is not None and ear not in setup.ears:
        raise InputError(f"{path}: no {ear} ear; the recording has: {', '.join(setup.ears)}")
    ended = stored.ended if stored else Reason.INTERRUPTED
    review = session.replay(setup, recording.blocks(), ended, keep=True)
    found: dict[str, Analysis] = {}
    for name in setup.ears:
        if ear in (None, name):
            result, warnings = review.result.ears[name], []
            if stored is None:
                warnings.append("the recording is unfinished")
            elif (said := stored.ears[name]).outcome is not result.outcome:
                warnings.append(f"the box stored {said.outcome} ({said.reason}) for the {name} ear")
            analysis = analyze_ear(review.ears.get(name), result, setup, profile)
            found[name] = replace(analysis, ear=name, warnings=tuple(warnings))
    return found


def analyze_ear(
    review: EarReview | None, result: EarResult, setup: Setup, profile: str = "newborn"
) -> Analysis:
    """One ear of a replay made with `keep`."""
    chosen, level_db = profile_named(profile), setup.protocol.stimulus.level_db_nhl
    analysis = Analysis(
        response="inconclusive", profile=chosen.name, level_db=level_db, simulated=setup.simulated
    )
    analysis = with_verdict(analysis, result)
    if review is None or not result.sweeps:
        return analysis
    traces = Traces(review.time_ms, review.average_uv, review.halves_uv)
    if analysis.response != "present" or result.residual_nv is None:
        return replace(analysis, traces=traces)
    window = between(review.time_ms, chosen.fsp_ms)
    denoised_uv = afw.fit(review.sweeps_uv, review.rate_hz).apply(review.average_uv)
    return replace(
        analysis,
        traces=replace(traces, denoised_uv=denoised_uv),
        peaks=find_peaks(review.average_uv, review.time_ms, result.residual_nv / 1000, chosen.name, level_db),
        subaverages=tuple(subaverages(review.sweeps_uv, review.time_ms, window, chosen.name, level_db)),
    )


def worst(ears: Iterable[Analysis]) -> Analysis:
    """The ear that speaks for a recording: a response is present only if it is so in every ear."""
    return min(ears, key=lambda analysis: _WORST_FIRST.index(analysis.response))
