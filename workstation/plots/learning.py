"""The picture of what a learnt protocol gains."""

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from workstation.learning.report import Gain


def gain_figure(gain: Gain, simulated: bool) -> Figure:
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.subplots()
    for name, shares, median_s, passes, colour in (
        ("Learnt", gain.new_shares, gain.new_median_s, gain.new_passes, "#00796b"),
        ("Old", gain.old_shares, gain.old_median_s, gain.old_passes, "0.45"),
    ):
        axes.plot(gain.seconds, shares, color=colour, label=f"{name}: median {median_s:g} s, {passes} pass")
    axes.set(xlabel="Time (s)", ylabel="Ears that have passed", xlim=(0, gain.seconds[-1]), ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right")
    speedup = f"Speed-up {gain.speedup:.2f} (95 % interval {gain.low:.2f} to {gain.high:.2f})"
    axes.set_title(f"SIMULATED. {speedup}" if simulated else speedup)
    estimated = f" For {gain.cut_off} the recording ended first, and the learnt protocol's time is estimated."
    figure.supxlabel(f"{gain.ears} ears that were not learnt from.{estimated * bool(gain.cut_off)}", size=8)
    return figure
