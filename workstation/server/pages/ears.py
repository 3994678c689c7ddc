"""What the pages show of each ear, from its stored analysis."""

import io
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from matplotlib.image import imsave

from device.recording.protocol import Decision
from device.recording.results import Ear, EarResult, Result
from workstation.archive.corrections import Corrected
from workstation.archive.stored_analysis import EarFindings, Findings
from workstation.server.pages.chart import Chart, span_of

AS_AUDIOLOGISTS_READ: tuple[Ear, Ear] = ("right", "left")
WIDE, SMALL = (600, 230), (196, 130)
SMALLEST_SCALE_UV = 0.3
"""No plot zooms in further, or noise alone would fill it and look like a response."""
RAW_SCALE = 4
COLOURS = "PuOr_r"  # neither red nor blue, which mean an ear

Traces = dict[str, np.ndarray]


class Marker(NamedTuple):
    latency_ms: float | None
    """None where a person has taken it away."""
    amplitude_uv: float | None = None
    """None where a person has moved it."""


@dataclass
class EarView:
    name: Ear
    result: EarResult | None
    """None if it was not screened."""
    findings: EarFindings | None = None
    peaks: dict[str, Marker] = field(default_factory=dict)
    waveform: Chart | None = None
    progress: list[Chart] = field(default_factory=list)
    trend: Chart | None = None
    image_ms: tuple[float, float] | None = None
    """The latencies that the sweep images span, if there are any."""
    image_scale_uv: float = SMALLEST_SCALE_UV


def ear_views(
    result: Result, decision: Decision, findings: Findings | None, traces: Traces, corrected: Corrected
) -> list[EarView]:
    views = [EarView(ear, result.ears.get(ear)) for ear in AS_AUDIOLOGISTS_READ]
    for view in views:
        own = {name.partition("_")[2]: array for name, array in traces.items() if name.startswith(view.name)}
        view.findings = findings.ears.get(view.name) if findings else None
        if view.findings and "halves_uv" in own:
            peaks = {
                wave: Marker(peak.latency_ms, peak.amplitude_uv) for wave, peak in view.findings.peaks.items()
            }
            peaks |= {wave: Marker(ms) for (ear, wave), ms in corrected.peaks_ms.items() if ear == view.name}
            view.peaks = dict(sorted(peaks.items()))
            view.waveform = _waveform(own, view.peaks, _largest(traces, "halves_uv"))
            view.progress = _progress(own["history"], decision) if len(own["history"]) > 1 else []
        if view.findings and "image_uv" in own:
            step_ms = float(own["time_ms"][1] - own["time_ms"][0])
            view.image_ms = (float(own["time_ms"][0]), float(own["time_ms"][-1]) + step_ms)
            view.image_scale_uv = image_scale_uv(traces)
        if len(own.get("trend", ())) > 1:
            view.trend = _trend(own["trend"])
    return views


def image_scale_uv(traces: Traces) -> float:
    """Where the colours of an NLM image saturate. The raw image's do at RAW_SCALE times this."""
    usual = [4 * np.median(np.abs(image)) for name, image in traces.items() if name.endswith("_nlm_uv")]
    return round(float(max([_largest(traces, "average_uv"), *usual])), 1)


def to_png(image_uv: np.ndarray, scale_uv: float) -> bytes:
    buffer = io.BytesIO()
    imsave(buffer, image_uv, vmin=-scale_uv, vmax=scale_uv, cmap=COLOURS, format="png")
    return buffer.getvalue()


def _largest(traces: Traces, name: str) -> float:
    """Over both ears, so that they share a scale. The stimulus artefact is left out."""
    sizes = [
        np.abs(np.nan_to_num(traces[f"{ear}_{name}"][..., traces[f"{ear}_time_ms"] > 1.5])).max(initial=0)
        for ear in AS_AUDIOLOGISTS_READ
        if f"{ear}_{name}" in traces
    ]
    return float(max([SMALLEST_SCALE_UV, *sizes]))


def _waveform(own: Traces, peaks: dict[str, Marker], largest_uv: float) -> Chart:
    time_ms, limit_uv = own["time_ms"], 1.2 * largest_uv
    chart = Chart("Half-averages, µV", "ms", span_of(time_ms), (-limit_uv, limit_uv), *WIDE)
    for style, half_uv in zip(("half first", "half second"), own["halves_uv"], strict=True):
        chart.line(style, time_ms, half_uv)
    chart.line("average", time_ms, own["average_uv"])
    if "denoised_uv" in own:
        chart.line("denoised", time_ms, own["denoised_uv"])
    for wave, (latency_ms, _) in peaks.items():
        if latency_ms is not None:
            near = np.abs(time_ms - latency_ms) < 0.4
            chart.mark(latency_ms, own["halves_uv"][:, near].max(initial=0), wave)
    return chart


def _progress(history: np.ndarray, decision: Decision) -> list[Chart]:
    seconds, _, evidence, fsp, noise_nv = history.T
    x_span, charts = span_of(0, seconds), []
    if decision.rule == "evidence":
        needed = -math.log10(decision.alpha)
        charts.append(
            Chart("Evidence, log₁₀", "s", x_span, span_of(0, needed, evidence, margin=0.15), *SMALL)
        )
        charts[-1].line("average", seconds, evidence)
        charts[-1].level(needed, "pass")
    charts.append(Chart("Fsp", "s", x_span, span_of(0, decision.fsp_gate, fsp, margin=0.15), *SMALL))
    charts[-1].line("average", seconds, fsp)
    if decision.fsp_gate:
        charts[-1].level(decision.fsp_gate, "gate")
    # The first few sweeps' noise would dwarf the rest.
    settled_nv = noise_nv[len(noise_nv) // 20 :]
    charts.append(Chart("Residual noise, nV", "s", x_span, span_of(0, settled_nv, margin=0.15), *SMALL))
    charts[-1].line("average", seconds, np.where(noise_nv <= charts[-1].y_span[1], noise_nv, np.nan))
    return charts


def _trend(rows: np.ndarray) -> Chart:
    y_span = span_of(0, rows[:, 1:], margin=0.1)
    chart = Chart("Steady-state amplitude, µV peak to peak", "s", span_of(0, rows[:, 0]), y_span, *WIDE)
    chart.line("half first", rows[:, 0], rows[:, 2])
    chart.line("average", rows[:, 0], rows[:, 1])
    return chart
