"""What every denoiser asks of its data and parameters."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.errors import SignalError
from dsp.types import Floats

MIN_SAMPLES = 8
_LARGEST = 1e12  # far beyond any voltage in any unit, and safe to square and sum


def as_trace(values: ArrayLike, method: str) -> Floats:
    """One finite trace that is not flat."""
    trace = _as_real(values, method)
    if trace.ndim != 1:
        raise SignalError(f"{method} takes one trace, not an array of shape {trace.shape}")
    _check_samples(trace, method)
    return trace.astype(np.float64, copy=False)


def as_image(values: ArrayLike, method: str, min_sweeps: int = 2) -> NDArray[Any]:
    """Finite sweeps, one a row, not all flat. An array is neither copied nor converted."""
    image = _as_real(values, method)
    if image.ndim not in (1, 2):
        raise SignalError(f"{method} takes one sweep a row, not an array of shape {image.shape}")
    image = np.atleast_2d(image)
    if len(image) < min_sweeps:
        raise SignalError(f"too few sweeps: {method} needs at least {min_sweeps}, and there are {len(image)}")
    _check_samples(image, method)
    return image


def as_noise(values: ArrayLike, trace: Floats) -> Floats:
    """Traces of noise alone, one a row, to go with `trace`."""
    noise = np.atleast_2d(np.asarray(values, dtype=np.float64))
    if noise.shape[1:] != trace.shape or not noise.size or not np.isfinite(noise).all():
        raise SignalError("the noise must be finite and as long as the trace")
    return noise


def check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:  # also refuses NaN
        raise SignalError(f"{name} must be from {low:g} to {high:g}, not {value}")


def check_count(name: str, value: int, low: int, high: int) -> None:
    if not isinstance(value, int | np.integer) or not low <= value <= high:
        raise SignalError(f"{name} must be a whole number from {low} to {high}, not {value}")


def check_positive(name: str, value: float) -> None:
    if not (math.isfinite(value) and value > 0):
        raise SignalError(f"{name} must be a finite number above 0, not {value}")


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise SignalError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


def _as_real(values: ArrayLike, method: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise SignalError(f"{method} needs sweeps of equal length") from None
    if array.dtype.kind not in "iuf":
        raise SignalError(f"{method} takes real numbers, not values of type {array.dtype}")
    return array


def _check_samples(array: NDArray[Any], method: str) -> None:
    if array.shape[-1] < MIN_SAMPLES:
        raise SignalError(f"too few samples: {method} needs {MIN_SAMPLES} a sweep, not {array.shape[-1]}")
    # The extremes carry any NaN with them, and need no temporary the size of the data.
    low, high = float(array.min()), float(array.max())
    if not (math.isfinite(low) and math.isfinite(high)):
        *sweep, sample = np.argwhere(~np.isfinite(array))[0] + 1
        place = f"sweep {sweep[0]}, sample {sample}" if sweep else f"sample {sample}"
        raise SignalError(f"the data hold NaN or infinite values, first at {place} (counting from 1)")
    if max(-low, high) > _LARGEST:
        raise SignalError(f"the data reach {max(-low, high):.3g}, too large to be a voltage: check the unit")
    if all(row.min() == row.max() for row in np.atleast_2d(array)):
        raise SignalError("the trace is flat: there is nothing to denoise. Check the electrodes and channel")
