"""Analyse one complete recording: replay its verdict, then NLM, the adaptive filter and peaks.

It reads the recording and writes nothing, so it can run in any process that sees the files. Nothing after
the replay has a say in the verdict.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from device.common.errors import DamagedRecording
from device.exam.session import replay, same_verdicts
from device.exam.steady_state.ear import TREND_TABLE
from device.exam.views import EarReview
from device.recording.reader import Recording
from device.recording.results import EARS, Ear, EarResult, Outcome, Result, Setup
from dsp.denoise.nlm import default_strength
from dsp.errors import SignalError
from hal.interface import SampleBlock
from wavefive_base.errors import InputError
from workstation.analysis import analyze_ear
from workstation.archive.stored_analysis import AnalysisOutput, EarFindings, Findings, pack_traces
from workstation.archive.sweep_image import denoise, group_rows

MAX_POINTS = 600
"""Of a curve against time."""

Arrays = dict[str, np.ndarray]


def analyse(folder: str | Path) -> AnalysisOutput:
    """Whatever is wrong with the recording ends up in `Findings.failure`."""
    try:
        return _analyse(Recording(folder))
    except DamagedRecording as error:
        failure = f"{error.file}: {error.problem}"
    except (InputError, SignalError) as error:
        failure = str(error)
    except Exception as error:  # a bug of ours must not stop the recordings behind this one
        failure = f"{type(error).__name__}: {error}"
    return AnalysisOutput(Findings(failure=failure[:500]))


def _analyse(recording: Recording) -> AnalysisOutput:
    stored, setup = recording.result, recording.header.setup
    if stored is None:
        raise InputError("the recording is not finished")
    timeline = _Timeline(setup.amplifier.rate_hz)
    blocks = timeline.watch(recording.blocks())
    review = replay(setup, blocks, stored.ended, keep=True)
    for _ in blocks:  # those after the verdict are checked too
        pass
    arrays, ears = timeline.arrays(), {}
    for ear, seen in review.ears.items():
        if review.result.ears[ear].outcome is not Outcome.MONITORED and len(seen.sweeps_uv):
            ears[ear], own = _analyse_ear(seen, review.result.ears[ear], setup)
            arrays |= {f"{ear}_{name}": np.asarray(array, np.float32) for name, array in own.items()}
    if setup.protocol.decision.rule == "none":
        arrays |= _trends(recording.table(TREND_TABLE), setup.ears)
    findings = Findings(replayed=review.result, differences=differences(stored, review.result), ears=ears)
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


def _analyse_ear(review: EarReview, result: EarResult, setup: Setup) -> tuple[EarFindings, Arrays]:
    analysis = analyze_ear(review, result, setup)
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


class _Timeline:
    """Notes, as the blocks go by, where samples were lost and where an electrode was off."""

    def __init__(self, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        self._spans: dict[str, list[list[int]]] = {"gaps_s": [], "lead_off_s": []}

    def watch(self, blocks: Iterator[SampleBlock]) -> Iterator[SampleBlock]:
        expected = 0
        for block in blocks:
            if block.first_sample > expected:
                self._note("gaps_s", expected, block.first_sample)
            expected = block.first_sample + len(block.counts)
            if block.lead_off:
                self._note("lead_off_s", block.first_sample, expected)
            yield block

    def arrays(self) -> Arrays:
        """Rows of start and end."""
        return {name: np.array(spans).reshape(-1, 2) / self._rate_hz for name, spans in self._spans.items()}

    def _note(self, name: str, start: int, stop: int) -> None:
        spans = self._spans[name]
        if spans and spans[-1][1] == start:
            spans[-1][1] = stop
        else:
            spans.append([start, stop])
