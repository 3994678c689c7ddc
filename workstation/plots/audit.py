"""The picture of an audit: false passes against α, and power against the response's size."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from workstation.audit.findings import ALPHAS, Findings, Level


def audit_figure(found: Findings) -> Figure:
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    bound, power = figure.subplots(1, 2)
    span = (ALPHAS[-1] / 2, ALPHAS[0] * 2)
    bound.loglog(span, span, "k--", linewidth=1, label="The bound")
    _levels(bound, found.levels, 1.0, "C0", f"Fresh draws ({found.draws})")
    early = [(one.alpha, one.before_reuse / one.reached.of) for one in found.levels if one.before_reuse]
    if early:
        bound.plot(*zip(*early, strict=True), "x", color="0.4", label="Before any EEG was used again")
    if found.controls:
        _levels(bound, found.controls.levels, 1.12, "C1", "Clamped controls")
    bound.set(xlabel="α", ylabel="Share whose evidence reached 1/α", xlim=span, ylim=(1e-4, 1.2))
    bound.set_title(f"Deaf ears: the bound is {found.bound}")
    bound.legend(fontsize=8, loc="lower right")
    for one in found.power:
        power.plot([one.size_uv] * 2, 100 * np.array(one.passed.interval), color="C0", alpha=0.5)
        median = "" if one.median_seconds is None else f"  {one.median_seconds:.0f} s"
        power.annotate(median, (one.size_uv, 100 * one.passed.rate), va="top", fontsize=8)
    power.plot([one.size_uv for one in found.power], [100 * one.passed.rate for one in found.power], "o-")
    power.set(xlabel="Added response, wave V to trough (µV)", ylabel="PASS (%)", ylim=(0, 103), xmargin=0.15)
    power.set_title("Hearing ears, with the median time")
    for axes in (bound, power):
        axes.grid(alpha=0.25)
    kind = "SIMULATED recordings" if found.simulated else "Recordings"
    figure.suptitle(f"{kind}: {found.recordings}. Babies: {found.babies}")
    figure.supxlabel("Bars are 95 % intervals. A triangle is the upper limit where no ear got there.", size=8)
    return figure


def _levels(axes: Axes, levels: list[Level], shift: float, colour: str, label: str) -> None:
    axes.plot([], [], "o", color=colour, label=label)
    for level in levels:
        at, rate = level.alpha * shift, level.reached
        if rate.count:
            axes.plot([at, at], rate.interval, color=colour, alpha=0.5)
        axes.plot(at, rate.rate or rate.interval[1], "o" if rate.count else "v", color=colour)
