"""Thresholds by frequency, for the series of a file or a folder."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from device.common.terminal import printable
from workstation.analysis.series import Threshold
from workstation.plots import EAR_COLOURS

MOST_IN_LEGEND = 16
_MARKERS = {"right": "o", "left": "x"}
_DASHES = ("-", "--", ":", "-.")


def audiogram_figure(series: Sequence[Threshold]) -> Figure:
    """A line for each subject and ear. Worse hearing is lower down, as on a clinical audiogram."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    # Tones stand an octave to a unit, with clicks to their left. Without tones, each series has a place.
    tones_hz = sorted({found.frequency_hz for found in series if found.frequency_hz})
    octaves = {hz: float(np.log2(hz / tones_hz[0])) for hz in tones_hz}
    lines: dict[tuple[str, str], list[tuple[float, Threshold]]] = defaultdict(list)
    ticks = {at: f"{hz / 1000:.3g}" for hz, at in octaves.items()}
    apart = len({(found.frequency_hz, found.stimulus) for found in series}) == 1
    names = list(dict.fromkeys(_text(found.name) for found in series))
    for found in series:
        at = names.index(_text(found.name)) if apart else octaves.get(found.frequency_hz or 0, -1.0)
        ticks[at] = _text(found.name) if apart else ticks.get(at, _text(found.stimulus) or "broadband")
        lines["" if apart or len(names) == 1 else _text(found.name), found.ear or ""].append((at, found))

    for i, ((name, ear), points) in enumerate(lines.items()):
        style: dict[str, Any] = {
            "color": EAR_COLOURS.get(ear, f"C{i % 10}"),
            "marker": _MARKERS.get(ear, "s"),
            "mfc": "white",
        }
        points.sort(key=lambda point: point[0])
        aside = 0.16 * (i / (len(lines) - 1) - 0.5) if len(lines) > 1 else 0.0
        dashes = _DASHES[names.index(name) % len(_DASHES)] if name else "-"
        joined = [(at + aside, found.threshold_db) for at, found in points if at >= 0 and not apart]
        places, levels_db = np.array(joined, dtype=float).reshape(-1, 2).T
        axes.plot(places, levels_db, ls=dashes, label=", ".join(filter(None, (name, ear))), **style)
        for at, found in points:
            _point(axes, at + aside, found, style)

    tested_db = [db for found in series for db in found.levels]
    axes.set_xticks(list(ticks), list(ticks.values()), rotation=45 if apart and len(ticks) > 6 else 0)
    axes.set(xlabel="" if apart else "Frequency (kHz)", ylabel="Threshold (dB, as in the file)")
    axes.set(xlim=(min(ticks) - 0.5, max(ticks) + 0.5), ylim=(max(tested_db) + 15, min(tested_db) - 15))
    axes.grid(alpha=0.25)
    if any(name or ear for name, ear in lines) and len(lines) <= MOST_IN_LEGEND:
        figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    mark = "SIMULATED. " if any(found.simulated for found in series) else ""
    title = "Thresholds with their intervals. An arrow down: no response at the loudest level"
    axes.set_title(mark + title, size=10, loc="left")
    return figure


def _point(axes: Axes, at: float, found: Threshold, style: dict[str, str]) -> None:
    level_db = max(found.levels) if found.threshold_db is None else found.threshold_db
    low_db, high_db = found.interval_db
    arrow = {"arrowstyle": "->", "color": style["color"]}
    if found.threshold_db is None:
        axes.annotate("", (at, level_db + 10), (at, level_db), arrowprops=arrow)
    else:
        ends_db = (level_db if low_db is None else low_db, level_db if high_db is None else high_db)
        axes.plot((at, at), ends_db, color=style["color"], lw=5, alpha=0.2, solid_capstyle="butt")
        if low_db is None:
            axes.annotate("", (at, level_db - 10), (at, level_db), arrowprops=arrow | {"alpha": 0.4})
    axes.plot(at, level_db, color=style["color"], marker=style["marker"], mfc="white", ms=8)


def _text(name: str | None) -> str:
    """Matplotlib reads dollars as mathematics, and hides a label that starts with an underscore."""
    return printable(name or "")[:40].replace("$", r"\$").lstrip("_")
