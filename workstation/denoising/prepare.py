"""What is done to sweeps before a method sees them. By default, nothing."""

import math
from dataclasses import replace

import numpy as np

from dsp.denoise.checks import check_positive
from dsp.denoise.steady_state import SteadyStateFilter, ordinary_epochs
from dsp.errors import SignalError
from dsp.groups import chunks
from dsp.presence.sweepfilter import bandpass
from dsp.types import Ints
from workstation.denoising.settings import DenoiseSettings
from workstation.option_names import option
from workstation.readers import Sweeps

_SETTLING_S = 0.3


def prepare(sweeps: Sweeps, settings: DenoiseSettings) -> tuple[Sweeps, Ints]:
    """The sweeps filtered and rejected as asked, and the rows of the input that are left."""
    uv, kept, warnings = sweeps.uv, np.ones(len(sweeps.uv), dtype=bool), sweeps.warnings
    if settings.band is not None:
        top_hz = sweeps.rate_hz / 2
        if np.shape(settings.band) != (2,) or not 0 < settings.band[0] < settings.band[1] < top_hz:
            raise SignalError(
                f"{option('band')} takes two rising frequencies between 0 and {top_hz:g} Hz (half the "
                f"sample rate), not {settings.band}"
            )
        uv = np.empty_like(uv)
        for part in chunks(*uv.shape):
            uv[part] = bandpass(sweeps.uv[part].astype(np.float64), sweeps.rate_hz, settings.band)
    elif settings.modulation is None and _drifts(uv):
        remedy = option("band", (30, 3000))
        warnings += (f"offset and drift outweigh all else in these sweeps; {remedy} removes them",)
    if settings.reject is not None:
        check_positive(option("reject"), settings.reject)
        means = uv.mean(axis=1)
        strays = np.maximum(uv.max(axis=1) - means, means - uv.min(axis=1))
        kept &= strays <= settings.reject
        if not kept.any():
            raise SignalError(
                f"{option('reject')} {settings.reject:g} leaves no sweeps: "
                f"the quietest reaches {strays.min():.3g} µV"
            )
    if settings.modulation is not None:
        stage = SteadyStateFilter(sweeps.rate_hz, settings.modulation)
        cycles = uv.shape[1] * settings.modulation / sweeps.rate_hz
        if round(cycles) < 1 or abs(cycles - round(cycles)) > 0.02:
            raise SignalError(
                f"{option('modulation')} needs rows of whole cycles, end to end; a row holds {cycles:.2f}"
            )
        uv = np.array([stage.process(row) for row in uv], dtype=np.float32)
        kept &= ordinary_epochs(uv.var(axis=1, dtype=np.float64))
        kept[: math.ceil(_SETTLING_S * sweeps.rate_hz / uv.shape[1])] = False
        if not kept.any():
            raise SignalError(f"too few sweeps: the steady-state filter takes {_SETTLING_S} s to settle")
    counts = None if sweeps.counts is None else sweeps.counts[kept]
    uv = uv if kept.all() else uv[kept]
    return replace(sweeps, uv=uv, counts=counts, warnings=warnings), np.flatnonzero(kept)


def _drifts(uv: np.ndarray) -> bool:
    rows = uv[:: max(1, len(uv) // 256)].astype(np.float64)
    return bool(rows.mean(axis=1).std() > 3 * np.median(rows.std(axis=1)))
