"""The public Python API of wavefive: load sweeps, detect a response, denoise, find peaks.

Only the names in `__all__` are public; the packages behind them may change. Voltages are in µV and
latencies in ms. Input that cannot be honoured raises ValueError, with the cause.
"""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from device.common.version import VERSION as __version__
from dsp.peaks import Peak, Wave
from wavefive_base.errors import InputError
from workstation import analysis as _analysis
from workstation import denoising as _denoising
from workstation import readers as _readers
from workstation.analysis import Analysis, Threshold
from workstation.readers import Sweeps

__all__ = [
    "Analysis",
    "Peak",
    "Sweeps",
    "Threshold",
    "__version__",
    "denoise",
    "detect",
    "find_peaks",
    "load",
    "threshold",
]

_Options = TypeVar("_Options", _readers.ReadOptions, _denoising.DenoiseSettings)


def load(source: str | os.PathLike[str] | ArrayLike, **options: Any) -> Sweeps:
    """Sweeps from any file that `wavefive-lab` reads, a recording's folder, or a matrix with a sweep a row.

    `options` are the input flags: rate_hz, unit, start_ms, window_ms, layout, variable, sweeps_per_row,
    channel, reference, trigger, event, group, ear, level_db, encoding and decimal.
    """
    chosen = _options(_readers.ReadOptions, options)
    try:
        if isinstance(source, str | os.PathLike):
            return _readers.load(source, chosen)
        return _readers.from_array(source, chosen)
    except InputError as error:
        raise InputError(_in_keywords(str(error))) from None


def detect(sweeps: Sweeps, profile: str = "newborn") -> Analysis:
    """What `wavefive-lab analyze` says: whether there is a response, its quality and its peaks."""
    return _analysis.analyze(_checked(sweeps), profile)


def find_peaks(sweeps: Sweeps, profile: str = "newborn") -> dict[Wave, Peak | None]:
    """Waves "I", "III" and "V". Noise has peaks too, so all are None unless a response is present."""
    return _analysis.analyze(_checked(sweeps), profile, intervals=False).peaks


def denoise(sweeps: Sweeps, method: str, **settings: Any) -> NDArray[np.floating[Any]]:
    """What `wavefive-lab denoise` writes: the image for "nlm" and "diffusion", otherwise one waveform.

    `settings` are that command's flags. The result is no evidence of a response: never pass it to `detect`.
    """
    return _denoising.denoise(_checked(sweeps), method, _options(_denoising.DenoiseSettings, settings)).uv


def threshold(series: Iterable[Sweeps] | Mapping[float, Sweeps], profile: str = "newborn") -> Threshold:
    """The lowest level with a response, from sweeps that state their levels or a mapping from level in dB."""
    if isinstance(series, Mapping):
        series = [replace(_checked(sweeps), level_db=float(level)) for level, sweeps in series.items()]
    return _analysis.threshold_of(_analysis.analyze(_checked(s), profile, intervals=False) for s in series)


def _options(kind: type[_Options], given: dict[str, Any]) -> _Options:
    known = [field.name for field in fields(kind)]
    for name in given.keys() - known:
        raise InputError(f"no option {name!r}: choose among {', '.join(known)}")
    return kind(**given)


def _in_keywords(message: str) -> str:
    """A reader's message with keywords in place of the command's flags."""
    for field in fields(_readers.ReadOptions):
        flag = re.sub("_(hz|ms|db)$", "", field.name).replace("_", "-")
        message = re.sub(rf"(?<!\S)--{flag}\b( HZ)?", field.name, message)
    return message


def _checked(sweeps: object) -> Sweeps:
    if not isinstance(sweeps, Sweeps):
        raise TypeError(f"expected Sweeps, not {type(sweeps).__name__}: make them with wavefive.load")
    return sweeps
