"""Tell which way time runs in a matrix, and what a row or column of times says."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import limits
from workstation.readers.units import MS_PER_UNIT, time_unit, words

_TIME_WORDS = {"t", "time", "times", "latency", "zeit", "temps", "tiempo", "tempo", "tijd", "tid"}
_SMOOTH, _ROUGH = 0.5, 0.3
"""Correlation between neighbours: samples of EEG lie above the first, separate sweeps below the second."""
_USUAL_SWEEP_MS = (5.0, 50.0)


class TimeAxis(NamedTuple):
    rate_hz: float
    start_ms: float
    note: str | None


def names_time(label: str) -> bool:
    found = words(label)
    if re.match(r"(?i)\W*t\d", label) and not any(map(time_unit, found[1:])):
        return False  # an electrode or a trial, as in `T7 (uV)`
    alone = len(found) == 1 and time_unit(found[0]) is not None and not any(map(str.isdigit, label))
    return alone or (bool(found) and found[0] in _TIME_WORDS and not label[-1].isdigit())


def is_count(values: Floats) -> bool:
    """Whether these only number the rows or columns."""
    return len(values) >= 2 and values[0] == round(values[0]) and bool((np.diff(values) == 1).all())


def _fit(values: Floats) -> tuple[float, float, Floats]:
    """First value, step, and each value's distance from that even grid."""
    index = np.arange(len(values))
    step, first = np.polyfit(index, values, 1)
    return float(first), float(step), np.abs(values - first - step * index)


def is_even(values: Floats) -> bool:
    """Whether values rise in equal steps, allowing for times printed with too few decimals."""
    if len(values) < limits.MIN_SAMPLES or not (np.abs(values) < 1e15).all():
        return False
    steps = np.diff(values)
    if steps.min() < 0 or np.count_nonzero(steps) < limits.MIN_SAMPLES / 2:
        return False
    _, step, errors = _fit(values)
    quantum = next(
        (q for q in 10.0 ** -np.arange(8) if np.allclose(values / q, np.round(values / q), 0, 1e-3)), 0
    )
    # Times on an exact grid that misses a line show a step of twice the usual, which rounding cannot hide.
    if steps.min() > 0 and np.count_nonzero(steps > 1.9 * np.median(steps)) in range(1, len(steps) // 50 + 2):
        return False
    return bool(errors.max() <= max(0.05 * step, 0.6 * quantum))


def time_axis(values: Floats, label: str, what: str, lines: Sequence[int] = ()) -> TimeAxis:
    """The rate and start that a line of times gives. `what` and the file's `lines` serve messages."""
    if len(values) < limits.MIN_SAMPLES:
        raise InputError(f"{what} has {len(values)} times; a sweep needs at least {limits.MIN_SAMPLES}")
    if not is_even(values):
        steps = np.diff(values)
        worst = int(np.argmax(np.abs(steps - np.median(steps))))
        raise InputError(
            f"{what} does not rise in equal steps: {values[worst]:g} is followed by {values[worst + 1]:g}"
            + (f" on line {lines[worst + 1]}" if lines else "")
        )
    first, step, errors = _fit(values)
    unit, note = next(filter(None, map(time_unit, words(label))), None), None
    if unit is None:
        # The accepted rates span less than a factor of 1000, so at most one unit fits.
        fitting = [u for u, ms in MS_PER_UNIT.items() if _is_rate(1000 / (step * ms))]
        if not fitting:
            raise InputError(f"{what} has steps of {step:g}, which is no sample period in s, ms or µs")
        unit = fitting[0]
        note = f"took {what} as time in {unit}"
    rate_hz = 1000 / (step * MS_PER_UNIT[unit])
    # Printed times are rounded, so take the roundest rate that they allow.
    doubt_hz = rate_hz * max(errors.max() / (step * len(values)), 1e-12)
    rate_hz = next(r for digits in range(-3, 12) if abs((r := round(rate_hz, digits)) - rate_hz) <= doubt_hz)
    limits.check_rate(rate_hz, f"the rate from {what}, in {unit},")
    start = values[0] if errors[0] < 0.05 * step or values[0] == 0 else first
    return TimeAxis(rate_hz, float(start * MS_PER_UNIT[unit]), note)


def _is_rate(rate_hz: float) -> bool:
    return limits.MIN_RATE_HZ * 0.999 <= rate_hz <= limits.MAX_RATE_HZ


def find_layout(values: NDArray, rate_hz: float, *, rows_by_convention: bool) -> tuple[str, str | None]:
    """Whether the sweeps are `rows` or `columns`, and a note unless they are plainly rows."""
    n_rows, n_columns = values.shape
    if n_rows < limits.MIN_SAMPLES:
        return "rows", None
    as_rows, as_columns = option("layout", "rows"), option("layout", "columns")
    by_columns = "columns", f"took each of the {n_columns} columns as a sweep; {as_rows} overrides this"
    if n_columns < limits.MIN_SAMPLES:
        return by_columns
    corner = np.nan_to_num(values[:1024, :1024].astype(float), posinf=0, neginf=0)
    corner /= np.abs(corner).max() or 1
    row_means, column_means = corner.mean(axis=1, keepdims=True), corner.mean(axis=0, keepdims=True)
    noise = corner - row_means - column_means + corner.mean()
    # The noise is smooth along time. Where it is white, the average still is.
    for along_rows, along_columns in ((noise, noise.T), (column_means, row_means.T)):
        across, down = _neighbour_correlation(along_rows), _neighbour_correlation(along_columns)
        if across > _SMOOTH and down < _ROUGH:
            return "rows", None
        if down > _SMOOTH and across < _ROUGH:
            return by_columns
    row_ms, column_ms = 1000 * n_columns / rate_hz, 1000 * n_rows / rate_hz
    shortest_ms, longest_ms = _USUAL_SWEEP_MS
    if not rows_by_convention and row_ms > longest_ms and shortest_ms <= column_ms <= longest_ms:
        raise InputError(
            f"it may hold {n_rows} sweeps of {row_ms:.4g} ms or {n_columns} of {column_ms:.4g} ms; "
            f"give {as_rows} or {as_columns}"
        )
    return "rows", f"took each of the {n_rows} rows as a sweep; {as_columns} overrides this"


def _neighbour_correlation(lines: Floats) -> float:
    """The median over lines, so that one burst of noise does not decide."""
    lines = lines - lines.mean(axis=1, keepdims=True)
    power = np.square(lines).sum(axis=1)
    live = power > 1e-12
    products = (lines[live, 1:] * lines[live, :-1]).sum(axis=1)
    return float(np.median(products / power[live])) if live.any() else 0.0
