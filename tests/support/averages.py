"""Made-up averages for the readers: smooth noise, a sharp response, and channels that share their noise."""

import numpy as np
from scipy import signal


def noise_uv(rng, n_rows, rate_hz=16_000, ms=15.0, top_hz=2000, order=2, rms_uv=0.04):
    n_samples = round(ms * rate_hz / 1000)
    band = signal.butter(order, (100, top_hz), "bandpass", fs=rate_hz, output="sos")
    uv = signal.sosfilt(band, rng.normal(size=(n_rows, 3 * n_samples)))[:, -n_samples:]
    return uv * rms_uv / uv.std()


def response_uv(n_samples, rate_hz=16_000, width_ms=0.25):
    time_ms = np.arange(n_samples) * 1000 / rate_hz
    waves = ((1.6, 0.5), (2.7, 0.2), (3.7, 0.5), (5.6, 1), (6.4, -0.6))
    return sum(size * np.exp(-0.5 * ((time_ms - at_ms) / width_ms) ** 2) for at_ms, size in waves)


def sharing(independent_uv, correlation):
    """One row fewer than given: the first is mixed into the others."""
    return correlation**0.5 * independent_uv[0] + (1 - correlation) ** 0.5 * independent_uv[1:]


def level_series(levels_db=(80, 60, 40), rate_hz=25_000, seed=0):
    rng = np.random.default_rng(seed)
    pairs = {level: noise_uv(rng, 2, rate_hz, 10) for level in levels_db}
    return {level: uv + level / 80 * response_uv(uv.shape[1], rate_hz) for level, uv in pairs.items()}
