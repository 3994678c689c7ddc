"""The public Python API of wavefive: screen an ear, load sweeps, detect a response, denoise, find peaks.

Only the names in `__all__` are public; the packages behind them may change. Voltages are in µV and
latencies in ms. Input that cannot be honoured raises `Error`, with the cause.
"""

from wavefive_base.launch import refuse_shadowing as _refuse_shadowing

_refuse_shadowing()  # before the imports below, which would run a user's own dsp.py

# ruff: noqa: E402
from device.common.version import VERSION as __version__
from dsp.peaks import Peak
from wavefive._screening import Screening
from wavefive._sweeps import denoise, detect, find_peaks, load, threshold, thresholds
from wavefive_base.errors import Error
from workstation.analysis import Analysis, Threshold
from workstation.readers import Sweeps

__all__ = [
    "Analysis",
    "Error",
    "Peak",
    "Screening",
    "Sweeps",
    "Threshold",
    "__version__",
    "denoise",
    "detect",
    "find_peaks",
    "load",
    "threshold",
    "thresholds",
]
