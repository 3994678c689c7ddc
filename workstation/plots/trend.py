"""The picture of a steady-state recording's trend."""

from matplotlib.figure import Figure

from device.recording.results import Outcome
from workstation.analysis.trend import CAUTION, TrendReport
from workstation.plots import EAR_COLOURS


def trend_figure(report: TrendReport) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, len(report.ears), sharey=True, squeeze=False)[0]
    for axes, (name, ear) in zip(panels, report.ears.items(), strict=True):
        ending = "" if ear.outcome is Outcome.MONITORED else f": {ear.outcome}, {ear.reason}"
        axes.set(title=f"{name.capitalize()} ear{ending}", xlabel="End of the window (s)")
        if not ear.seconds:
            axes.text(0.5, 0.5, "No readings", ha="center", transform=axes.transAxes)
            axes.set_xticks([])
            continue
        axes.fill_between(ear.seconds, ear.noise_uv, color="0.85", label="Noise alone")
        axes.plot(ear.seconds, ear.average_uv, color="0.45", linewidth=0.8, label="Weighted average")
        axes.plot(ear.seconds, ear.amplitude_uv, ".", color=EAR_COLOURS[name], markersize=4, label="CSTD")
        axes.plot(ear.seconds, ear.trend_uv, color=EAR_COLOURS[name], linewidth=1.8, label="Trend")
        axes.grid(alpha=0.25)
        axes.legend(fontsize=8, ncols=2, loc="upper right")
    largest_uv = max((uv for ear in report.ears.values() for uv in ear.average_uv + ear.noise_uv), default=0)
    panels[0].set(ylabel="Peak to peak (µV)", ylim=(0, 1.3 * largest_uv or 1))
    figure.suptitle(report.title())
    figure.supxlabel(CAUTION, size=8)
    return figure
