import numpy as np
from scipy.signal import butter, sosfilt

RATE_HZ = 16_000
TIME_MS = np.arange(256) / 16
WAVE_V_MS = 7.0


def response(time_ms=TIME_MS):
    waves = ((0.08, 2.6, 0.3), (0.12, 4.8, 0.35), (0.25, WAVE_V_MS, 0.4), (-0.2, 9.0, 0.6))
    return sum(uv * np.exp(-0.5 * ((time_ms - at) / wide) ** 2) for uv, at, wide in waves)


def white(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def coloured(shape, seed=0):
    noise = sosfilt(butter(2, (100, 1500), "bandpass", fs=RATE_HZ, output="sos"), white(shape, seed).ravel())
    return (noise / noise.std()).reshape(shape)


def drifting(n_sweeps=300, noise=white):
    """Sweeps at SNR 1 whose response drifts by 1 ms; their truth; and the true latencies of wave V."""
    shift_ms = np.linspace(-0.5, 0.5, n_sweeps)
    truth = response(TIME_MS - shift_ms[:, None])
    return truth + truth.std() * noise(truth.shape), truth, WAVE_V_MS + shift_ms
