"""Epochs and averages that MNE has read, already cut."""

from typing import Any

import numpy as np

from workstation.readers import limits
from workstation.readers.continuous import events
from workstation.readers.continuous.source import SIMULATED, Channel, Source, derivation, role_by_name
from workstation.readers.options import ReadOptions
from workstation.readers.traces import Traces, TraceSet, settle_rate

_EPOCHS_AT_ONCE = 256


def source_of(data: Any, kind: str) -> Source:
    channels = {}
    for name, sort in zip(data.ch_names, data.get_channel_types(), strict=True):
        role = "trigger" if sort == "stim" else role_by_name(name) if sort == "eeg" else "other"
        channels[name] = Channel(name, role=role)
    return Source(kind, channels, lambda _: data, (data.info["description"] or "").startswith(SIMULATED))


def read_epochs(epochs: Any, options: ReadOptions) -> TraceSet:
    source = source_of(epochs, "epochs")
    weights = derivation(source, options)
    rate_hz = settle_rate(float(epochs.info["sfreq"]), options)
    limits.check_values(len(epochs.events) * len(epochs.times))
    markers = {name: np.flatnonzero(epochs.events[:, 2] == code) for name, code in epochs.event_id.items()}
    markers = {name: rows for name, rows in markers.items() if len(rows)}
    picks, factors = [epochs.ch_names.index(name) for name in weights], np.array(list(weights.values()))
    found = TraceSet(source.kind, holds="sweeps", simulated=source.simulated, notes=source.notes)
    for condition, rows in events.by_condition(markers, events.choose_events(markers, options)).items():
        parts = np.split(rows, range(_EPOCHS_AT_ONCE, len(rows), _EPOCHS_AT_ONCE))
        uv = np.concatenate(
            [(factors @ epochs.get_data(picks, item=part)).astype(np.float32) for part in parts]
        )
        found.traces.append(Traces(uv, rate_hz, condition, 1000 * float(epochs.tmin)))
    return found


def read_averages(evokeds: list[Any], options: ReadOptions) -> TraceSet:
    """Their comments serve as the names of markers do."""
    evokeds = [evoked for evoked in evokeds if evoked.kind == "average"]
    source = source_of(evokeds[0], "evoked")
    weights = derivation(source, options)
    comments = np.array([evoked.comment or "average" for evoked in evokeds])
    markers = {str(name): np.flatnonzero(comments == name) for name in comments}
    found = TraceSet(source.kind, simulated=source.simulated, notes=source.notes)
    for condition, rows in events.by_condition(markers, events.choose_events(markers, options)).items():
        for evoked in (evokeds[row] for row in rows):
            uv = sum(weight * evoked.data[evoked.ch_names.index(name)] for name, weight in weights.items())
            rate_hz = settle_rate(float(evoked.info["sfreq"]), options)
            found.add(
                np.asarray(uv), rate_hz, condition, count=evoked.nave, start_ms=1000 * float(evoked.tmin)
            )
    return found
