"""Pick the sweeps, and what describes them, from a file of named arrays."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import axes, labels, limits
from workstation.readers.headings import read_headings, with_facts
from workstation.readers.matrix import FoundMatrix, check_shape, to_traces
from workstation.readers.options import ReadOptions, choose, listing
from workstation.readers.traces import Condition, TraceSet
from workstation.readers.units import require_voltage_unit, words

_RATE_NAMES = {"fs", "sr", "sfreq", "srate", "samplerate", "samplingrate", "samplingfrequency", "fsample"}
_MARKS = re.compile(r"trig|onset|event|marker|ttl|sync|stim|click|index|indices|idx", re.I)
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


class IsEeglab(InputError):
    """The arrays are an EEGLAB dataset, whose rows are channels."""


def _scalars(variables: dict[str, Variable], *names: str) -> Iterator[float]:
    for name, variable in variables.items():
        if variable.size == 1 and variable.dtype.kind in "fiub" and _key(name) in names:
            yield float(variable.load().item())


def _stated_rate(variables: dict[str, Variable], options: ReadOptions) -> float | None:
    # `rate` alone is as often the stimulus rate.
    rates_hz = {rate for rate in _scalars(variables, "rate") if rate >= limits.MIN_RATE_HZ}
    rates_hz.update(_scalars(variables, *_RATE_NAMES))
    if len(rates_hz) > 1 and options.rate_hz is None:
        raise InputError(f"it states the sample rates {listing(sorted(rates_hz))}: give {option('rate_hz')}")
    return rates_hz.pop() if len(rates_hz) == 1 else None


def _stated_unit(variables: dict[str, Variable], name: str) -> str | None:
    for other, variable in variables.items():
        is_word = variable.dtype.kind in "US" and variable.size * variable.dtype.itemsize <= _MAX_TEXT_BYTES
        if _key(other) in ("unit", "units") and is_word and variable.size == 1:
            text = variable.load().item()
            return require_voltage_unit(text.decode("latin-1") if isinstance(text, bytes) else text)
    return labels.unit_in([_leaf(name)])


def read_continuous(
    variables: dict[str, Variable], kind: str, options: ReadOptions, path: Path
) -> TraceSet | None:
    """The sweeps of a long signal that comes with a trigger channel or a list of onsets. Otherwise None."""
    if kind == "mat" and {"nbchan", "pnts", "trials"} <= set(map(_key, variables)):
        raise IsEeglab
    vectors = [name for name, one in variables.items() if one.numeric and one.size > 1 and not one.is_matrix]
    if options.trigger is None:
        marks = [name for name in vectors if _MARKS.search(_leaf(name))]
    else:
        marks = [
            name
            for name in vectors
            if options.trigger.casefold() in (name.casefold(), _leaf(name).casefold())
        ]
    signals = {
        name: one
        for name, one in variables.items()
        if name not in marks and one.numeric and not axes.names_time(_leaf(name))
        if one.size >= limits.LEAST_CONTINUOUS and one.size < limits.MIN_SAMPLES * max(one.shape)
    }
    has_sweeps = any(one.is_matrix and one.numeric and n not in signals for n, one in variables.items())
    if options.variable is not None:
        has_sweeps = choose(options.variable, list(variables), "array", "variable") not in signals
    if not signals or has_sweeps or not (marks or options.trigger):
        return None
    from workstation.readers.continuous.in_memory import Onsets, cut_columns, onsets_beside

    name = choose(options.variable, list(signals), "array", "variable")
    check_shape(signals[name].shape, signals[name].dtype)
    values = np.atleast_2d(signals[name].load().squeeze())
    values = values if len(values) < values.shape[1] else values.T
    columns = {str(row): (signal, _stated_unit(variables, name)) for row, signal in enumerate(values, 1)}
    onsets, rate_hz = onsets_beside(path, options, marks), _stated_rate(variables, options)
    if marks:
        mark = choose(None, marks, "trigger", "trigger")
        limits.check_values(variables[mark].size)
        if len(pulses := variables[mark].load().ravel()) == values.shape[1]:
            columns[mark], options = (pulses, None), replace(options, trigger=mark)
        else:
            onsets = Onsets(mark, pulses.astype(float), first_sample=int(kind == "mat"))
    for other in vectors:
        if rate_hz is None and axes.names_time(_leaf(other)) and variables[other].size == values.shape[1]:
            times = variables[other].load().ravel()[: limits.MAX_SAMPLES].astype(float)
            rate_hz = axes.time_axis(times, _leaf(other), f"the array {other!r}").rate_hz
    return cut_columns(columns, rate_hz, kind, options, onsets)


def read_variables(variables: dict[str, Variable], kind: str, options: ReadOptions) -> TraceSet:
    name = _choose_sweeps(variables, options.variable)
    n_rows, n_columns = check_shape(variables[name].shape, variables[name].dtype)
    limits.check_lengths(n_rows, n_columns)
    traces = FoundMatrix(variables[name].load(), kind, unit=_stated_unit(variables, name))
    if options.variable is None and len(variables) > 1:
        traces.notes.append(f"read the array {name!r}")
    scalars = partial(_scalars, variables)
    traces.rate_hz = _stated_rate(variables, options)
    starts_ms = [*scalars("startms"), *(1000 * start_s for start_s in scalars("tmin"))]
    traces.start_ms = next((start for start in starts_ms if abs(start) <= limits.MAX_WINDOW_MS), None)
    traces.simulated = any(scalars("simulated"))
    traces.condition = Condition(level_db=next(filter(math.isfinite, scalars("level", "leveldb")), None))

    facts: dict[int, dict[str, Floats]] = defaultdict(dict)
    names: dict[int, list[str]] = {}
    for other, variable in variables.items():
        if other == name or variable.is_matrix or variable.size not in {n_rows, n_columns} - {1}:
            continue
        if variable.numeric and axes.names_time(_leaf(other)):
            times = variable.load().ravel().astype(float)
            traces.time = axes.time_axis(times, _leaf(other), f"the array {other!r}")
            if n_rows != n_columns:
                traces.layout = "rows" if variable.size == n_columns else "columns"
        elif variable.numeric and labels.fact_key(_leaf(other)):
            facts[variable.size][_leaf(other)] = variable.load().ravel().astype(float)
        elif variable.dtype.kind == "U" and re.search("(?i)label|name|chan|ear", _leaf(other)):
            limits.check_values(variable.size * variable.dtype.itemsize)
            names[variable.size] = [text[:200] for text in variable.load().ravel().tolist()]
    for layout, n in (("rows", n_rows), ("columns", n_columns)):
        if traces.layout in (None, layout) and (n in facts or n in names):
            headings = read_headings(names.get(n, [""] * n), traces.notes, traces.condition)
            traces.layout, traces.headings[layout] = layout, with_facts(headings, facts[n], traces.warnings)
    return to_traces(traces, options)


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
