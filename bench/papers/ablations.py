"""What each method's own mechanism is worth, on the sweeps of `compare`"""

import numpy as np
from scipy.signal import butter, sosfiltfilt

from bench.papers.compare import RATE_HZ, RUNS, SWEEPS, TIME_MS, waveform
from bench.papers.material import NOISES, brainstem_uv, noise, table
from dsp.denoise.quality import mse
from dsp.denoise.weights import weighted_average
from tests.support.ablations import without

MECHANISMS = {
    "nlm": "patch weights",
    "afw": "phase gains",
    "cstd": "tree",
    "atrous": "masks",
    "diffusion": "edge stopping",
    "wavelet": "kept coefficients",
}
CORNERS_HZ = (300, 400, 500, 600, 800, 1000, 1300, 1600, 2000, 3000)


def _column(kind: str, noise_uv: float) -> list[str]:
    rng, truth = np.random.default_rng(1), brainstem_uv(TIME_MS)
    filters = [butter(2, hz, fs=RATE_HZ, output="sos") for hz in CORNERS_HZ]
    plain, errors, filtered = 0.0, np.zeros((len(MECHANISMS), 2)), np.zeros(len(filters))
    for _ in range(RUNS):
        sweeps = truth + noise_uv * noise(rng, kind, (SWEEPS, len(truth)), RATE_HZ)
        average = weighted_average(sweeps)
        plain += mse(average, truth)
        filtered += [mse(sosfiltfilt(sos, average, padtype="even"), truth) for sos in filters]
        for error, (method, mechanism) in zip(errors, MECHANISMS.items(), strict=True):
            error[0] += mse(waveform(sweeps, method), truth)
            with without(mechanism):
                error[1] += mse(waveform(sweeps, method), truth)
    best = f"{10 * np.log10(plain / filtered.min()):.1f} at {CORNERS_HZ[filtered.argmin()]} Hz"
    return [*(f"{whole:.1f} / {ablated:.1f}" for whole, ablated in 10 * np.log10(plain / errors)), best]


def run() -> None:
    cases = [*((kind, 2.0) for kind in NOISES), ("EEG", 0.3)]
    names = [*(f"{method} / no {mechanism}" for method, mechanism in MECHANISMS.items()), "Best low-pass"]
    table(
        f"Gain over the weighted average in dB, {RUNS} runs",
        ("", *(f"{kind}, {noise_uv:g} µV" for kind, noise_uv in cases)),
        zip(names, *(_column(*case) for case in cases), strict=True),
    )
