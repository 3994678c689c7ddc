"""The geometry of a line or bar chart. templates/chart.html draws it as SVG, and CSS colours it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

Span = tuple[float, float]
Ticks = list[tuple[float, str]]


@dataclass
class Chart:
    title: str
    x_unit: str
    x_span: Span
    y_span: Span
    width: int
    height: int
    lines: list[tuple[str, str]] = field(default_factory=list)
    """Class and path."""
    levels: Ticks = field(default_factory=list)
    marks: list[tuple[float, float, str]] = field(default_factory=list)
    bars: list[tuple[str, float, float, float, float]] = field(default_factory=list)
    """Class, x, y, width and height."""
    categories: Sequence[str] = ()
    """The bars' labels, which take the place of the x axis's numbers."""
    keys: Sequence[str] = ()
    left = 36
    top = 8

    def __post_init__(self) -> None:
        self.right, self.bottom = self.width - 8, self.height - 22

    @property
    def x_ticks(self) -> Ticks:
        """The unit stands at the axis's end, so a tick that would run into it is left out."""
        if self.categories:
            step = math.ceil(
                len(self.categories) * (12 + 6 * max(map(len, self.categories))) / (self.right - self.left)
            )
            return [(float(self._x(at + 0.5)), label) for at, label in enumerate(self.categories)][::step]
        ticks = [(float(self._x(at)), _label(at)) for at in _nice(self.x_span, self.width // 46)]
        return [(x, label) for x, label in ticks if x < self.right - 12 - 7 * len(self.x_unit)]

    @property
    def y_ticks(self) -> Ticks:
        return [(float(self._y(at)), _label(at)) for at in _nice(self.y_span, self.height // 28)]

    def line(self, style: str, x: ArrayLike, y: ArrayLike) -> None:
        """Unknown points are left out, and those off the scale run along its edge."""
        known = np.isfinite(x) & np.isfinite(y)
        points = zip(self._x(np.asarray(x)[known]), self._y(np.asarray(y)[known]), strict=True)
        if known.any():
            self.lines.append((style, "M" + "L".join(f"{across:g} {down:g}" for across, down in points)))

    def bar(self, style: str, place: int, low: float, high: float) -> None:
        half = min(0.38, 0.07 * len(self.categories))
        (left, right), (bottom, top) = self._x([place + 0.5 - half, place + 0.5 + half]), self._y([low, high])
        self.bars.append((style, left, top, round(right - left, 1), round(bottom - top, 1)))

    def level(self, y: float, label: str) -> None:
        self.levels.append((float(self._y(y)), label))

    def mark(self, x: float, y: float, label: str) -> None:
        self.marks.append((float(self._x(x)), float(self._y(y)), label))

    def _x(self, values: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(values, float), self.x_span, (self.left, self.right)).round(1)

    def _y(self, values: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(values, float), self.y_span, (self.bottom, self.top)).round(1)


def bar_chart(
    title: str, labels: Sequence[str], stacks: Mapping[str, ArrayLike], size: tuple[int, int], up_to: float
) -> Chart:
    """A bar for each label, stacked in the order of `stacks`. The scale reaches at least `up_to`."""
    tops = np.cumsum([np.zeros(len(labels)), *map(np.asarray, stacks.values())], axis=0)
    chart = Chart(
        title,
        "",
        span_of(0, len(labels)),
        span_of(0, up_to, tops, margin=0.03),
        *size,
        categories=labels,
        keys=list(stacks),
    )
    for level, style in enumerate(stacks):
        for place in np.flatnonzero(tops[level + 1] > tops[level]):
            chart.bar(style, int(place), tops[level, place], tops[level + 1, place])
    return chart


def span_of(*values: ArrayLike, margin: float = 0.0) -> Span:
    """Holds all the finite values, and is never empty."""
    every = np.concatenate([np.ravel(np.asarray(one, float)) for one in values])
    known = every[np.isfinite(every)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
    if math.isclose(low, high, abs_tol=1e-9):
        high = low + max(1.0, abs(low))
    return low - margin * (high - low) * (low != 0), high + margin * (high - low)


def _nice(span: Span, most: int) -> list[float]:
    ticks = MaxNLocator(max(2, most), steps=[1, 2, 5, 10]).tick_values(*span)
    return [float(at) for at in ticks if span[0] <= at <= span[1]]


def _label(value: float) -> str:
    return f"{round(value, 9) + 0.0:g}".replace("-", "−")
