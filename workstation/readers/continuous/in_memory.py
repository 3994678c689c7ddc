"""Continuous EEG from a table or from named arrays, with a trigger channel or a list of onsets."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from device.common.textfile import read_text
from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import labels, limits
from workstation.readers.continuous.cutting import cut_sweeps
from workstation.readers.continuous.source import Channel, Source
from workstation.readers.folders import sibling
from workstation.readers.grid import find_grid
from workstation.readers.options import ReadOptions
from workstation.readers.table import Table
from workstation.readers.traces import TraceSet, settle_rate

_MAX_LIST_BYTES = 32_000_000


class Onsets(NamedTuple):
    name: str
    values: Floats
    """Whole numbers are samples, and others seconds."""
    first_sample: int = 0


def onsets_beside(path: Path | None, options: ReadOptions, channels: Collection[str] = ()) -> Onsets | None:
    """The list in the text file that the option `trigger` names, if it names one."""
    if path is None or options.trigger is None or options.trigger in channels:
        return None
    if (listed := sibling(path, Path(options.trigger).name)) is None:
        return None
    try:
        content = read_text(listed, max_bytes=_MAX_LIST_BYTES, encoding=options.encoding).content
        values = find_grid(Table(content, options.decimal), continuous=True).values
        if min(values.shape) > 1:
            raise InputError("a list of onsets must be one row or one column")
    except InputError as error:
        raise InputError(f"{listed.name}: {error}") from None
    return Onsets(listed.name, values.ravel())


def cut_columns(
    columns: dict[str, tuple[NDArray, str | None]],
    stated_hz: float | None,
    kind: str,
    options: ReadOptions,
    onsets: Onsets | None = None,
) -> TraceSet:
    """`columns` has each channel's values and unit."""
    rate_hz = settle_rate(stated_hz, options)
    channels = {
        name: Channel(name, unit, role="trigger" if _is_trigger(name, options) else "eeg")
        for name, (_, unit) in columns.items()
    }

    def open_raw(names: list[str]) -> Any:
        values = np.array([columns[name][0] for name in names], float)
        return mne.io.RawArray(values, mne.create_info(names, rate_hz, "misc"), verbose="critical")

    source = Source(f"continuous {kind}", channels, open_raw)
    if onsets is not None:
        source.onsets, options = _samples(onsets, rate_hz, source.notes), replace(options, trigger=None)
    return cut_sweeps(source, options)


def _is_trigger(name: str, options: ReadOptions) -> bool:
    return labels.is_trigger(name) or name.casefold() == (options.trigger or "").casefold()


def _samples(onsets: Onsets, rate_hz: float, notes: list[str]) -> NDArray[np.int64]:
    name, values, first = onsets
    if len(values) > limits.MAX_MARKERS:
        raise InputError(f"{name} has {len(values):,} onsets; the limit is {limits.MAX_MARKERS:,}")
    if not (len(values) and (np.abs(values) < 1e12).all() and (np.diff(values) > 0).all()):
        raise InputError(f"{name} is no list of rising onsets; name another with {option('trigger', ...)}")
    if (values % 1).any():
        notes.append(f"took {name} as onsets in seconds from the first sample")
        return np.round(values * rate_hz).astype(np.int64)
    notes.append(f"took {name} as onsets in samples, counted from {first}")
    return values.astype(np.int64) - first
