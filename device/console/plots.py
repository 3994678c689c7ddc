"""Plots in ASCII, 80 columns wide."""

import numpy as np

from dsp.types import Floats

COLUMNS = 68
MARGIN = 9


def plot(x: Floats, y: Floats, x_unit: str, *, rows: int = 11, bars: bool = False) -> str:
    """`y` against evenly spaced `x`. A column spans the range of its samples, so no spike is missed."""
    if len(y) < 2 or not np.isfinite(y).all():
        return "(nothing to plot)"
    edges = np.linspace(0, len(y) - 1, COLUMNS + 1)
    at_edges = np.interp(edges, np.arange(len(y)), y)
    low, high = np.minimum(at_edges[:-1], at_edges[1:]), np.maximum(at_edges[:-1], at_edges[1:])
    column_of = np.minimum(np.arange(len(y)) * COLUMNS // (len(y) - 1), COLUMNS - 1)
    np.minimum.at(low, column_of, y)
    np.maximum.at(high, column_of, y)
    bottom, top = float(high.min() if bars else low.min()), float(high.max())
    if top - bottom <= 1e-9 * max(1.0, abs(top)):
        bottom, top = bottom - 1, top + 1
    step = (top - bottom) / (rows - 1)
    low_row = np.zeros(COLUMNS) if bars else np.rint((low - bottom) / step)
    high_row = np.rint((high - bottom) / step)
    lines = []
    for row in reversed(range(rows)):
        marks = np.where((low_row <= row) & (row <= high_row), "#" if bars else "*", " ")
        label = _number(bottom + row * step, top - bottom) if row in (0, rows // 2, rows - 1) else ""
        lines.append(f"{label:>{MARGIN - 1}}|{''.join(marks)}".rstrip())
    return "\n".join([*lines, *_axis(float(x[0]), float(x[-1]), x_unit)])


def _number(value: float, span: float) -> str:
    decimals = int(np.clip(2 - np.floor(np.log10(span)), 0, 4))
    text = f"{value:.{decimals}f}"
    return text if len(text) < MARGIN else f"{value:.1e}"


def _axis(first: float, last: float, unit: str) -> list[str]:
    """A rule with ticks at round values, and their labels."""
    decade = 10 ** np.floor(np.log10((last - first) / 8))
    step = next(decade * m for m in (1, 2, 5, 10) if (last - first) / (decade * m) <= 8)
    rule, labels = ["-"] * COLUMNS, ""
    for tick in range(int(np.ceil(first / step)), int(np.floor(last / step)) + 1):
        column = min(int((tick * step - first) / (last - first) * COLUMNS), COLUMNS - 1)
        rule[column] = "+"
        text = f"{tick * step:g}"
        labels = labels.ljust(MARGIN + column - len(text) // 2) + text
    return [" " * (MARGIN - 1) + "+" + "".join(rule), f"{unit:>{MARGIN - 3}}{labels[MARGIN - 3 :]}"]


def bar(fraction: float, width: int = 10) -> str:
    filled = int(min(max(fraction, 0), 1) * width)
    return f"[{'#' * filled}{'.' * (width - filled)}]"
