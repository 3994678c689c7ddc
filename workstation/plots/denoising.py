"""Pictures of a denoising."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from workstation.denoising.denoised import Denoised

TITLES = {
    "nlm": "Nonlocal means",
    "afw": "Complex-wavelet adaptive filter",
    "cstd": "Cyclic shift tree denoising",
    "atrous": "À trous enhancement",
    "diffusion": "Nonlinear diffusion",
    "wavelet": "Wavelet shrinkage",
}
_MOST_ROWS = 1000
_RAW, _DENOISED = "0.55", "#0b5cad"


def denoising_figure(result: Denoised) -> Figure:
    """Raw and denoised sweep images under their averages; or the waveform over the weighted average."""
    figure = _images(result) if result.uv.ndim == 2 else _waveforms(result)
    figure.suptitle(f"{TITLES[result.method]}, {result.origin}")
    figure.supxlabel("Denoising gives noise a shape too: this picture is no evidence of a response.", size=8)
    return figure


def _time_axis(result: Denoised) -> tuple[np.ndarray, str]:
    if result.time_ms is None:
        return np.arange(result.uv.shape[-1]), "Sample"
    return result.time_ms, "Latency (ms)"


def _waveforms(result: Denoised) -> Figure:
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes, (times, label) = figure.subplots(), _time_axis(result)
    name = "Weighted average" if len(result.rows) > 1 else "Input"
    axes.plot(times, result.average_uv, color=_RAW, linewidth=1, label=name)
    axes.plot(times, result.uv, color=_DENOISED, linewidth=1.8, label="Denoised")
    axes.set(xlabel=label, ylabel="µV", xlim=(times[0], times[-1]))
    axes.grid(alpha=0.25)
    axes.legend()
    return figure


def _images(result: Denoised) -> Figure:
    figure = Figure(figsize=(10, 6), layout="constrained")
    layout = [["raw mean", "denoised mean"], ["raw", "denoised"]]
    if result.wave_v:
        layout = [[*layout[0], "."], [*layout[1], "size"]]
    panels = figure.subplot_mosaic(layout, height_ratios=(1, 3), width_ratios=(4, 4, 1.3)[: len(layout[0])])  # type: ignore[arg-type]
    times, label = _time_axis(result)
    # Rows are skipped and never blended: blending would make the raw image look denoised.
    every = -(-len(result.uv) // _MOST_ROWS)
    half_step = (times[1] - times[0]) / 2
    extent = (times[0] - half_step, times[-1] + half_step, len(result.uv) + 0.5, 0.5)
    row_label = "Sweep" if result.sweeps == len(result.uv) else "Sub-average"
    if result.rejected:
        row_label += " kept"
    for name, image, colour in (("raw", result.raw_uv, _RAW), ("denoised", result.uv, _DENOISED)):
        mean, shown = panels[f"{name} mean"], image[::every]
        mean.plot(times, image.mean(axis=0, dtype=np.float64), color=colour)
        mean.set(title=name.capitalize(), ylabel="Average (µV)", xlim=extent[:2])
        mean.grid(alpha=0.25)
        centre = float(np.median(shown))
        span = float(np.percentile(np.abs(shown - centre), 98)) or 1.0
        drawn = panels[name].imshow(
            shown,
            "RdBu_r",
            aspect="auto",
            interpolation="nearest",
            extent=extent,
            clim=(centre - span, centre + span),
        )
        panels[name].set(xlabel=label, ylabel=row_label)
        figure.colorbar(drawn, ax=panels[name], label="µV", location="bottom", aspect=35, pad=0.02)
    low, high = zip(*(panels[name].get_ylim() for name in layout[0][:2]), strict=True)
    for name in layout[0][:2]:
        panels[name].set_ylim(min(low), max(high))
    if result.wave_v:
        _draw_track(result, panels["denoised"], panels["size"], every)
    return figure


def _draw_track(result: Denoised, image: Axes, size: Axes, every: int) -> None:
    assert result.wave_v is not None
    rows = np.arange(1, len(result.uv) + 1)[::every]
    dot = 2 if len(rows) > 100 else 5
    image.plot(result.wave_v.latency_ms[::every], rows, "k.", markersize=dot, label="Wave V")
    image.legend(loc="lower right", fontsize=8, markerscale=6 / dot)
    size.plot(result.wave_v.amplitude_uv[::every], rows, "k.", markersize=dot)
    size.set(xlabel="Wave V (µV)", ylim=image.get_ylim(), yticklabels=[])
    size.set_xlim(0, 1.3 * np.percentile(np.nan_to_num(result.wave_v.amplitude_uv), 98) or 1)
    size.grid(alpha=0.25)
