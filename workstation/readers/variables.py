"""Pick the sweeps, and what describes them, from a file of named arrays."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import axes, labels, limits
from workstation.readers.options import ReadOptions, choose, listing
from workstation.readers.sweeps import Sweeps
from workstation.readers.traces import FoundMatrix, check_shape, to_sweeps
from workstation.readers.units import require_voltage_unit, words

_RATE_NAMES = {"fs", "sr", "sfreq", "srate", "samplerate", "samplingrate", "samplingfrequency", "fsample"}
_MAX_TEXT_BYTES = 256


class Variable(NamedTuple):
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], NDArray]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def numeric(self) -> bool:
        return self.dtype.kind in "fiu"

    @property
    def is_matrix(self) -> bool:
        return self.size > max(self.shape, default=1)


def read_variables(variables: dict[str, Variable], kind: str, options: ReadOptions) -> list[Sweeps]:
    name = _choose_sweeps(variables, options.variable)
    n_rows, n_columns = check_shape(variables[name].shape, variables[name].dtype)
    traces = FoundMatrix(variables[name].load(), kind, unit=labels.unit_in([_leaf(name)]))
    if options.variable is None and len(variables) > 1:
        traces.notes.append(f"read the array {name!r}")

    def scalars(*names: str) -> Iterator[float]:
        for other, variable in variables.items():
            if variable.size == 1 and variable.dtype.kind in "fiub" and _key(other) in names:
                yield float(variable.load().item())

    # `rate` alone is as often the stimulus rate.
    rates_hz = {*scalars(*_RATE_NAMES), *(rate for rate in scalars("rate") if rate >= limits.MIN_RATE_HZ)}
    if len(rates_hz) > 1 and options.rate_hz is None:
        raise InputError(f"it states the sample rates {listing(sorted(rates_hz))}: give {option('rate_hz')}")
    traces.rate_hz = rates_hz.pop() if len(rates_hz) == 1 else None
    starts_ms = [*scalars("startms"), *(1000 * start_s for start_s in scalars("tmin"))]
    traces.start_ms = next((start for start in starts_ms if abs(start) <= limits.MAX_WINDOW_MS), None)
    traces.simulated = any(scalars("simulated"))
    traces.level_db = next(filter(math.isfinite, scalars("level", "leveldb")), None)

    for other, variable in variables.items():
        is_word = variable.dtype.kind in "US" and variable.size * variable.dtype.itemsize <= _MAX_TEXT_BYTES
        is_axis = variable.numeric and not variable.is_matrix and variable.size in {n_rows, n_columns} - {1}
        if _key(other) in ("unit", "units") and is_word and variable.size == 1:
            text = variable.load().item()
            traces.unit = require_voltage_unit(text.decode("latin-1") if isinstance(text, bytes) else text)
        elif axes.names_time(_leaf(other)) and is_axis and other != name:
            times = variable.load().ravel().astype(float)
            traces.time = axes.time_axis(times, _leaf(other), f"the array {other!r}")
            if n_rows != n_columns:
                traces.layout = "rows" if variable.size == n_columns else "columns"
    return to_sweeps(traces, options)


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _key(name: str) -> str:
    return "".join(word for word in words(_leaf(name)) if word != "hz")


def _choose_sweeps(variables: dict[str, Variable], wanted: str | None) -> str:
    if wanted is not None:
        return choose(wanted, list(variables), "array", "variable")
    long = {
        name: variable
        for name, variable in variables.items()
        if variable.numeric and variable.size >= limits.MIN_SAMPLES and not axes.names_time(_leaf(name))
    }
    fitting = [name for name, variable in long.items() if variable.is_matrix] or list(long)
    if len(fitting) == 1:
        return fitting[0]
    held = listing(f"{name} {variable.shape}" for name, variable in variables.items())
    problem = f"choose the array with {option('variable', ...)}" if fitting else "no array holds sweeps"
    raise InputError(f"{problem}; the file has: {held}")
