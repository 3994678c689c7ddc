"""EEGLAB's .set: continuous, cut into epochs, or averaged. Its rows are channels, never sweeps."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import limits
from workstation.readers.continuous.cutting import cut_sweeps
from workstation.readers.continuous.epochs import read_epochs, source_of
from workstation.readers.folders import sibling
from workstation.readers.matlab import eeglab_facts
from workstation.readers.options import ReadOptions
from workstation.readers.traces import TraceSet

LONGEST_AVERAGE_S = 0.05
"""Unless it starts before its stimulus, a longer dataset without events is continuous EEG."""


def read_eeglab(path: Path, options: ReadOptions) -> TraceSet:
    with tempfile.TemporaryDirectory() as folder:
        facts = eeglab_facts(path, mended := Path(folder, "mended.set"))
        _check_sizes(path, facts)
        return _read(mended if mended.exists() else path, facts, options)


def _check_sizes(path: Path, facts: dict[str, Any]) -> None:
    n_values = int(facts["nbchan"]) * int(facts["pnts"]) * int(facts["trials"])
    if isinstance(facts.get("data"), str):
        data = sibling(path, Path(facts["data"]).name, f"{path.stem}.fdt")
        if data is None:
            raise InputError(f"its data file {facts['data']!r} is not beside it")
        limits.check_bytes(size := data.stat().st_size, limits.MAX_CONTINUOUS_BYTES)
        if size < 4 * n_values:
            raise InputError(f"{data.name} is cut short at byte {size:,} of {4 * n_values:,}")
    if facts["trials"] > 1 or not isinstance(facts.get("data"), str):
        limits.check_values(n_values)
    limits.check_traces(int(facts["nbchan"]))


def _read(path: Path, facts: dict[str, Any], options: ReadOptions) -> TraceSet:
    n_samples, n_trials = int(facts["pnts"]), int(facts["trials"])
    if n_trials > 1:
        # MNE cannot make up events for epochs that have none.
        unnamed = np.column_stack([np.arange(n_trials) * n_samples, np.zeros(n_trials), np.ones(n_trials)])
        given = {} if facts["has_events"] else {"events": unnamed.astype(int), "event_id": {"epoch": 1}}
        return replace(read_epochs(mne.read_epochs_eeglab(path, **given), options), kind="eeglab")
    source = source_of(mne.io.read_raw_eeglab(path), "eeglab")
    is_short = facts.get("xmin", 0) < 0 or n_samples / facts["srate"] <= LONGEST_AVERAGE_S
    if is_short and facts["n_events"] <= 1:
        zero = round(-facts.get("xmin", 0) * facts["srate"])
        source.onsets, source.span, source.count = np.array([zero]), (-zero, n_samples - zero), 1
        source.notes.append("it is short and has no run of stimuli, so it is taken as one average")
    elif not facts["n_events"] and options.trigger is None and not source.has_trigger:
        raise InputError(
            f"it is continuous EEG of {len(source.channels)} channels with no events, so it has no sweeps; "
            f"if a channel carries the triggers, name it with {option('trigger', ...)}"
        )
    return cut_sweeps(source, options)
