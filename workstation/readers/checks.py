"""The last step of every reader: crop, refuse what cannot be analysed, and flag what looks wrong."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import limits
from workstation.readers.options import ReadOptions
from workstation.readers.sweeps import Sweeps

LEAST_SWEEP_UV, LEAST_AVERAGE_UV, MOST_UV = 0.02, 0.003, 1000.0
"""Bounds on a believable rms. Scalp EEG is 1 to 50 µV in a sweep, and 0.02 µV or more in an average."""
LONGEST_AVERAGE_S = 1.0
_ROWS_AT_ONCE = 2048


def finish(sweeps: Sweeps, options: ReadOptions) -> Sweeps:
    sweeps = replace(sweeps, start_ms=sweeps.start_ms - (options.delay_ms or 0))
    if options.invert:
        differences_uv = None if sweeps.differences_uv is None else -sweeps.differences_uv
        sweeps = replace(sweeps, uv=-sweeps.uv, differences_uv=differences_uv)
    if options.window_ms is not None:
        sweeps = _crop(sweeps, *options.window_ms)
    uv, counts, warnings = sweeps.uv, sweeps.counts, list(sweeps.warnings)
    check_values(uv)
    live = uv.max(axis=1) > uv.min(axis=1)
    if not live.any():
        raise InputError("the signal is flat: no sweep varies")
    if not live.all():
        # Noise weighting would trust a flat sweep above all others.
        warnings.append(f"left out {np.count_nonzero(~live)} of {len(uv)} sweeps as flat")
        uv, counts = uv[live], None if counts is None else counts[live]
        if sweeps.differences_uv is not None:
            sweeps = replace(sweeps, differences_uv=sweeps.differences_uv[live])
    if sweeps.replayed is None:  # a box knows its own scale
        parts = [uv[i : i + _ROWS_AT_ONCE].std(axis=1, dtype=float) for i in range(0, len(uv), _ROWS_AT_ONCE)]
        warnings += _scale_warnings(float(np.median(np.concatenate(parts))), sweeps.averaged)
    if sweeps.averaged and (seconds := uv.shape[1] / sweeps.rate_hz) > LONGEST_AVERAGE_S:
        warnings.append(
            f"its traces last {seconds:.3g} s; if they are continuous EEG, say where the stimuli are with "
            f"{option('trigger', ...)}"
        )
    uv = np.ascontiguousarray(uv).view()
    uv.flags.writeable = False
    return replace(sweeps, uv=uv, counts=counts, warnings=tuple(warnings))


def check_values(uv: NDArray[np.float32]) -> None:
    limits.check_samples(uv.shape[1])
    if len(bad := np.flatnonzero(~np.isfinite(uv).all(axis=1))):
        sample = int(np.argmin(np.isfinite(uv[bad[0]])))
        what = "NaN" if np.isnan(uv[bad[0], sample]) else "infinite or too large"
        raise InputError(
            f"sweep {bad[0] + 1}, sample {sample + 1} is {what}; sweeps affected: {len(bad)} of {len(uv)}"
        )


def window_samples(first_ms: float, last_ms: float, rate_hz: float) -> tuple[int, int]:
    """The first sample of a window, and the one after its last, counted from time zero."""
    return math.floor(first_ms * rate_hz / 1000 + 0.5), math.floor(last_ms * rate_hz / 1000 + 0.5)


def _crop(sweeps: Sweeps, first_ms: float, last_ms: float) -> Sweeps:
    first, stop = window_samples(first_ms - sweeps.start_ms, last_ms - sweeps.start_ms, sweeps.rate_hz)
    n_samples, period_ms = sweeps.uv.shape[1], 1000 / sweeps.rate_hz
    if first < -1 or stop > n_samples + 1:
        raise InputError(
            f"{option('window_ms')} {first_ms:g},{last_ms:g} reaches outside the sweeps, which run from "
            f"{sweeps.start_ms:.4g} to {sweeps.start_ms + n_samples * period_ms:.4g} ms"
        )
    first = max(first, 0)
    if sweeps.differences_uv is not None:
        sweeps = replace(sweeps, differences_uv=sweeps.differences_uv[:, first:stop])
    return replace(sweeps, uv=sweeps.uv[:, first:stop], start_ms=sweeps.start_ms + first * period_ms)


def _scale_warnings(rms_uv: float, averaged: bool) -> list[str]:
    if rms_uv > MOST_UV:
        cause = "too large for EEG: the values may be nV or ADC counts, or µV taken for volts"
    elif rms_uv < (LEAST_AVERAGE_UV if averaged else LEAST_SWEEP_UV):
        cause = f"too small for EEG: the values may be in {'volts' if rms_uv < 2e-4 else 'mV'}"
    else:
        return []
    return [f"implausible scale: {rms_uv:.3g} µV rms is {cause}; check {option('unit')}"]
