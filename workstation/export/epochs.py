"""MNE Epochs: the unfiltered samples around each stimulus of one ear.

A file holds one ear, because MNE refuses two events at one sample. Stimuli that touch a BAD span are left
out. The description of a simulated recording opens with SIMULATED.
"""

from pathlib import Path

import mne
import numpy as np

from device.recording.results import EARS, Ear
from dsp.types import Floats, Ints
from wavefive_base.errors import InputError
from workstation.export.continuous import ContinuousSignal
from workstation.readers import limits
from workstation.readers.checks import window_samples
from workstation.readers.continuous.cutting import usable_starts
from workstation.readers.continuous.source import SIMULATED

WINDOW_MS = (-2.0, 16.0)
_PIECE_SAMPLES = 1 << 16


def write_epochs(signal: ContinuousSignal, ear: Ear, path: Path, recording_id: str) -> list[str]:
    """One file holds one ear, because MNE refuses two events at one sample. Returns notes for the user."""
    first, stop = window_samples(*WINDOW_MS, signal.rate_hz)
    own = np.flatnonzero(signal.stimuli["ear"] == EARS.index(ear))
    if not len(own):
        raise InputError(f"it holds no stimuli for the {ear} ear")
    limits.check_values(len(own) * len(signal.channels) * (stop - first))
    spans = [(mark.sample, mark.sample + mark.length) for mark in signal.bad_spans]
    starts, notes = usable_starts(signal.onsets[own] + first, stop - first, signal.n_samples, spans)
    own = own[np.isin(signal.onsets[own] + first, starts)]

    names, codes = np.unique(np.array(signal.names())[own], return_inverse=True)
    info = mne.create_info(
        list(signal.channels), signal.rate_hz, ["eeg", "misc", "misc"][: len(signal.channels)]
    )
    mark = f"{SIMULATED} " if signal.setup.simulated else ""
    info["description"] = f"{mark}wavefive recording {recording_id}"
    epochs = mne.EpochsArray(
        _cut_volts(signal, starts, stop - first),
        info,
        events=np.column_stack([signal.onsets[own], np.zeros(len(own), int), codes + 1]),
        event_id={str(name): code for code, name in enumerate(names, 1)},
        tmin=first / signal.rate_hz,
        verbose="error",
    )
    epochs.save(path, fmt="double", verbose="error")
    return notes


def _cut_volts(signal: ContinuousSignal, starts: Ints, length: int) -> Floats:
    """Shape (epochs, channels, samples)."""
    volts = np.empty((len(starts), len(signal.channels), length))
    tail = np.zeros((length, len(signal.channels)), np.int32)
    for index, piece in enumerate(signal.pieces(_PIECE_SAMPLES)):
        joined, origin = np.concatenate([tail, piece]), index * _PIECE_SAMPLES - length
        low, high = np.searchsorted(starts, [origin, origin + _PIECE_SAMPLES], "right")
        volts[low:high] = np.lib.stride_tricks.sliding_window_view(joined, length, 0)[
            starts[low:high] - origin
        ]
        tail = joined[-length:]
    volts *= np.array(signal.uv_per_count)[:, None] * 1e-6
    return volts
