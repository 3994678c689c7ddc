"""How noisy the input is, and how much of that is mains."""

from dataclasses import dataclass

import numpy as np

from dsp.types import Floats
from wavefive_base.errors import OperationError

BAND_HZ = (50.0, 1500.0)
MAINS_HALF_WIDTH_HZ = 2.0
"""Takes in the window's main lobe and the error of the amplifier's clock."""
STANDS_OUT = 8.0
"""Power near a mains frequency over that of its neighbours, from which it is called hum."""


@dataclass(frozen=True)
class Spectrum:
    hz: Floats
    uv2_per_hz: Floats
    band_uv: float
    """Rms within BAND_HZ."""
    mains_hz: int | None
    mains_uv: float | None
    """Rms of the fundamental. None if neither 50 nor 60 Hz stands out."""


def measure_spectrum(eeg_uv: Floats, rate_hz: int) -> Spectrum:
    """Welch's method on one-second Hann windows."""
    from scipy.signal import welch

    if len(eeg_uv) < 3 * rate_hz:
        raise OperationError("a spectrum needs 3 s of unbroken signal: try again, and see `losses`")
    hz, density = welch(eeg_uv, rate_hz, nperseg=rate_hz)
    band_uv = float(np.sqrt(density[(hz >= BAND_HZ[0]) & (hz <= BAND_HZ[1])].sum()))
    hums = []
    for mains_hz in (50, 60):
        away_hz = np.abs(hz - mains_hz)
        near = density[away_hz <= MAINS_HALF_WIDTH_HZ]
        floor = float(np.median(density[(away_hz > MAINS_HALF_WIDTH_HZ) & (away_hz <= 20)]))
        if near.mean() > STANDS_OUT * floor:
            hums.append((float(np.sqrt((near - floor).sum())), mains_hz))
    hum_uv, hum_hz = max(hums) if hums else (None, None)
    return Spectrum(hz, density, band_uv, hum_hz, hum_uv)
