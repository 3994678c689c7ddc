"""Pictures of an analysis and of a level series."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dsp.peaks import WAVES
from workstation.analysis.analysis import Analysis
from workstation.analysis.series import Threshold
from workstation.analysis.text import heading, threshold_line
from workstation.plots import EAR_COLOURS

_PLAIN, _HALVES, _DENOISED = "#1f1f1f", "0.65", "#d98200"


def analysis_figure(analyses: Sequence[Analysis]) -> Figure:
    """A panel for each ear: the average over its two halves, with the peaks and their 2σ spans."""
    figure = Figure(figsize=(9, 0.6 + 3.6 * len(analyses)), layout="constrained")
    panels = figure.subplots(len(analyses), sharey=True, squeeze=False)[:, 0]
    for axes, analysis in zip(panels, analyses, strict=True):
        _panel(axes, analysis)
    handles = {
        label: h for axes in figure.axes for h, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if handles:
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=4, frameon=False)
    if any(analysis.simulated for analysis in analyses):
        figure.suptitle("SIMULATED", weight="bold")
    return figure


def series_figure(found: Threshold) -> Figure:
    """The waveforms stacked by level on one scale, loudest on top, beside the peaks' latencies by level."""
    analyses = list(found.levels.values())
    figure = Figure(figsize=(9, min(20, max(4.5, 1.5 + 0.5 * len(analyses)))), layout="constrained")
    stack, latencies = figure.subplots(1, 2, width_ratios=(3, 1))
    # A noisy level must not flatten the rest, so the responses set the scale if there are any.
    present = [a for a in analyses if a.response == "present"]
    sizes_uv = [np.ptp(a.traces.average_uv) for a in present or analyses if a.traces]
    step_uv = max(0.7 * max(sizes_uv, default=1.0), 1e-12)
    for row, analysis in enumerate(analyses):
        _waveform(stack, analysis, row * step_uv)
        weight = "bold" if analysis.level_db == found.threshold_db else "normal"
        place = {"xy": (1, row * step_uv), "xycoords": ("axes fraction", "data")}
        stack.annotate(f" {analysis.response}", **place, va="center", size=8, weight=weight)
        if analysis.level_db == found.threshold_db:
            stack.axhspan((row - 0.5) * step_uv, (row + 0.5) * step_uv, color="#fff3c4", zorder=0)
    stack.set_yticks(np.arange(len(analyses)) * step_uv, [f"{level:g}" for level in found.levels])
    stack.set(
        xlabel="Latency (ms)", ylabel="Level (dB)", ylim=(-1.2 * step_uv, (len(analyses) + 0.2) * step_uv)
    )
    stack.margins(x=0)
    stack.grid(axis="x", alpha=0.25)
    _scale_bar(stack, step_uv)
    _latencies(latencies, found)
    ears = "".join(f"{ear.capitalize()} ear. " for ear in {a.ear or "" for a in analyses} - {""})
    mark = "SIMULATED. " if found.simulated else ""
    lines = [mark + ears + threshold_line(found, with_reason=False), found.reason, *found.warnings]
    figure.suptitle("\n".join(textwrap.fill(line[0].upper() + line[1:], 100) for line in lines), size=11)
    return figure


def _latencies(axes: Axes, found: Threshold) -> None:
    analyses = found.levels.values()
    if not any(any(analysis.peaks.values()) for analysis in analyses):
        axes.set_axis_off()
        axes.text(0.5, 0.5, "No peaks are named", ha="center", transform=axes.transAxes)
        return
    for wave, marker in zip(WAVES, "^so", strict=True):
        values = np.array([analysis.peaks_ms[wave] for analysis in analyses], dtype=np.float64)
        axes.plot(list(found.levels), values, marker=marker, markersize=4, linewidth=1, label=wave)
    axes.set(xlabel="Level (dB)", ylabel="Peak latency (ms)")
    axes.grid(alpha=0.25)
    axes.legend(loc="upper right", fontsize=8)


def _panel(axes: Axes, analysis: Analysis) -> None:
    figures = f"{analysis.sweeps} sweeps"
    if analysis.fsp is not None and analysis.residual_nv is not None:
        figures += f", Fsp {analysis.fsp:.1f}, noise {analysis.residual_nv:.0f} nV"
    title = f"Response {analysis.response}: {heading(analysis)}; {figures}"
    axes.set_title(f"{title}\n{analysis.reason}", size=10, loc="left")
    axes.set(xlabel="Latency (ms)", ylabel="µV")
    axes.grid(alpha=0.25)
    axes.margins(x=0, y=0.15)
    traces = analysis.traces
    if traces is None:
        axes.text(0.5, 0.5, "No sweeps were averaged", ha="center", transform=axes.transAxes)
        return
    _waveform(axes, analysis, 0.0, with_latency=True)
    if traces.denoised_uv is not None:
        axes.plot(traces.time_ms, traces.denoised_uv, "--", color=_DENOISED, lw=1.2, label="After denoising")
    for spread in filter(None, analysis.intervals.values()):
        span = (spread.mean_ms - spread.two_sigma_ms, spread.mean_ms + spread.two_sigma_ms)
        axes.axvspan(*span, color=_DENOISED, alpha=0.15, linewidth=0, label="2σ of sub-averages")


def _waveform(axes: Axes, analysis: Analysis, offset_uv: float, with_latency: bool = False) -> None:
    if analysis.traces is None:
        return
    time_ms, average_uv = analysis.traces.time_ms, analysis.traces.average_uv + offset_uv
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, steps=[1, 2, 10]))
    colour = EAR_COLOURS.get(analysis.ear or "", _PLAIN)
    for half_uv in analysis.traces.halves_uv:
        axes.plot(time_ms, half_uv + offset_uv, color=_HALVES, lw=0.7, label="Halves")
    axes.plot(time_ms, average_uv, color=colour, lw=1.5, label="Weighted average")
    for wave, peak in analysis.peaks.items():
        if peak:
            top = (peak.latency_ms, float(np.interp(peak.latency_ms, time_ms, average_uv)))
            axes.plot(*top, "v", color=_PLAIN, markersize=3)
            label, size = (f"{wave}\n{peak.latency_ms:.2f}", 9) if with_latency else (wave, 8)
            axes.annotate(label, top, (0, 4), textcoords="offset points", ha="center", size=size)


def _scale_bar(axes: Axes, step_uv: float) -> None:
    height_uv = float(MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, step_uv)[1])
    foot_uv, across = -1.1 * step_uv, axes.get_yaxis_transform()
    axes.plot([0.02, 0.02], [foot_uv, foot_uv + height_uv], color=_PLAIN, lw=2, transform=across)
    axes.text(0.03, foot_uv + height_uv / 2, f"{height_uv:g} µV", va="center", size=8, transform=across)
