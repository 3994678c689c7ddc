"""Analyse one complete recording: replay its verdict, then NLM, the adaptive filter and peaks.

It reads the recording and writes nothing, so it can run in any process that sees the files. Nothing after
the replay has a say in the verdict.
"""

from contextlib import suppress
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from device.common.errors import DamagedRecording
from device.exam.session import same_verdicts
from device.exam.steady_state.ear import TREND_TABLE
from device.exam.views import EarReview
from device.recording.reader import Recording
from device.recording.results import EARS, Ear, EarResult, Outcome, Result
from dsp.denoise.nlm import default_strength
from dsp.denoise.sweep_image import denoise, group_rows
from dsp.errors import SignalError
from wavefive_base.errors import InputError
from workstation.analysis import Analysis, analyze_ear
from workstation.archive.stored_analysis import AnalysisOutput, EarFindings, Findings, pack_traces
from workstation.readers.bad_spans import GAP, LEAD_OFF, bad_spans
from workstation.readers.recording import replay_recording

MAX_POINTS = 600
"""Of a curve against time."""

Arrays = dict[str, np.ndarray]


def analyse(folder: str | Path) -> AnalysisOutput:
    """Whatever is wrong with the recording ends up in `Findings.failure`."""
    try:
        return _analyse(Recording(folder))
    except DamagedRecording as error:
        failure = f"{error.file}: {error.problem}"
    except InputError as error:
        failure = str(error)
    except Exception as error:  # a bug of ours must not stop the recordings behind this one
        failure = f"{type(error).__name__}: {error}"
    return AnalysisOutput(Findings(failure=failure[:500]))


def _analyse(recording: Recording) -> AnalysisOutput:
    stored, setup = recording.result, recording.header.setup
    if stored is None:
        raise InputError("the recording is not finished")
    result, replayed = replay_recording(recording)
    arrays, ears = _timeline(recording), {}
    for ear, one in replayed.items():
        if one.result.outcome is not Outcome.MONITORED and one.review and len(one.review.sweeps_uv):
            ears[ear], own = _analyse_ear(one.review, analyze_ear(one, intervals=False))
            arrays |= {f"{ear}_{name}": np.asarray(array, np.float32) for name, array in own.items()}
    if setup.protocol.decision.rule == "none":
        arrays |= _trends(recording.table(TREND_TABLE), setup.ears)
    findings = Findings(replayed=result, differences=differences(stored, result), ears=ears)
    return AnalysisOutput(findings, pack_traces(arrays))


def differences(stored: Result, replayed: Result) -> list[str]:
    def said(ear: EarResult) -> str:
        fsp = "" if ear.fsp is None else f", Fsp {ear.fsp:.4f}"
        return f"{ear.outcome} ({ear.sweeps} sweeps{fsp})"

    return [
        f"{ear.capitalize()} ear: the box said {said(first)}; the replay gives {said(replayed.ears[ear])}."
        for ear, first in stored.ears.items()
        if not same_verdicts(Result({ear: first}), Result({ear: replayed.ears[ear]}))
    ]


def _analyse_ear(review: EarReview, analysis: Analysis) -> tuple[EarFindings, Arrays]:
    findings = EarFindings(peaks={wave: peak for wave, peak in analysis.peaks.items() if peak})
    arrays: Arrays = {name: getattr(review, name) for name in ("time_ms", "average_uv", "halves_uv")}
    arrays["history"] = _thinned(review.history)
    if analysis.traces is not None and analysis.traces.denoised_uv is not None:
        arrays["denoised_uv"] = analysis.traces.denoised_uv
    with suppress(SignalError):  # too few sweeps for an image
        image, sweeps_per_row = group_rows(review.sweeps_uv)
        strength_uv2 = default_strength(image)
        arrays |= {"image_uv": image, "nlm_uv": denoise(image, strength_uv2)}
        findings = replace(findings, sweeps_per_row=sweeps_per_row, strength_uv2=float(strength_uv2))
    return findings, arrays


def _trends(table: np.ndarray | None, ears: tuple[Ear, ...]) -> Arrays:
    """Of a steady-state recording: for each ear, rows of seconds, amplitude and noise."""
    if table is None:
        return {}
    rows = np.column_stack([table[name] for name in ("seconds", "amplitude_uv", "noise_uv")])
    return {f"{ear}_trend": _thinned(rows[table["ear"] == EARS.index(ear)]) for ear in ears}


def _thinned(rows: np.ndarray) -> np.ndarray:
    """The first and the last are kept."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), MAX_POINTS)).round().astype(int)]


def _timeline(recording: Recording) -> Arrays:
    """Rows of start and end. It reads every block, so those after the verdict are checked too."""
    spans, hz = bad_spans(recording.blocks()), recording.header.setup.amplifier.rate_hz
    return {
        name: np.reshape([(s.sample, s.sample + s.length) for s in spans if s.text == kind], (-1, 2)) / hz
        for name, kind in (("gaps_s", GAP), ("lead_off_s", LEAD_OFF))
    }
