"""The one door to MNE: its chatter is silenced and its failures are named."""

import warnings
from pathlib import Path

import mne

from wavefive_base.errors import InputError
from workstation.readers.continuous.brainvision import open_brainvision
from workstation.readers.continuous.cutting import cut_sweeps
from workstation.readers.continuous.edf import open_edf
from workstation.readers.continuous.eeglab import read_eeglab
from workstation.readers.continuous.fif import read_fif
from workstation.readers.options import ReadOptions
from workstation.readers.traces import TraceSet

_NAMES = {"edf": "EDF", "bdf": "BDF", "brainvision": "BrainVision", "fif": "FIF", "eeglab": "EEGLAB"}


def read_continuous(path: Path, kind: str, options: ReadOptions) -> TraceSet:
    try:
        with mne.use_log_level("critical"), warnings.catch_warnings(action="ignore"):
            if kind == "fif":
                return read_fif(path, options)
            if kind == "eeglab":
                return read_eeglab(path, options)
            source = open_brainvision(path, options) if kind == "brainvision" else open_edf(path, kind)
            return cut_sweeps(source, options)
    except (InputError, ModuleNotFoundError, MemoryError):
        raise
    except Exception as error:  # MNE meets a damaged file with any exception, even an AssertionError
        detail = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"it is damaged, cut short or not in {_NAMES[kind]} format ({detail})") from error
