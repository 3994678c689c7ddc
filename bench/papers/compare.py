"""Every method, at its defaults, on the same 768 sweeps in 2 µV of noise"""

import numpy as np
from matplotlib.figure import Figure

from bench.papers.material import OUT, brainstem_uv, noise, table
from dsp.denoise.quality import mse
from dsp.denoise.weights import weighted_average
from dsp.types import Floats
from workstation.denoising import METHODS, DenoiseSettings, denoise
from workstation.readers import Sweeps

RATE_HZ, SWEEPS, RUNS = 16_000.0, 768, 30
TIME_MS = np.arange(256) * 1000 / RATE_HZ
NAMES = ("Weighted average", *METHODS)
_WAVE_V = (TIME_MS > 6) & (TIME_MS < 11)


def waveform(sweeps_uv: Floats, method: str) -> Floats:
    """An image is averaged, and so is diffused only once it is a waveform."""
    special = {"diffusion": DenoiseSettings(average=True), "nlm": DenoiseSettings(wave_v=7.0)}
    result = denoise(
        Sweeps(sweeps_uv.astype(np.float32), RATE_HZ), method, special.get(method, DenoiseSettings())
    )
    return np.atleast_2d(result.uv).mean(axis=0)


def _waveforms(sweeps_uv: Floats) -> Floats:
    """One for each of NAMES."""
    return np.array([weighted_average(sweeps_uv), *(waveform(sweeps_uv, method) for method in METHODS)])


def run() -> None:
    rng, truth, shape = np.random.default_rng(0), brainstem_uv(TIME_MS), (SWEEPS, len(TIME_MS))
    white, eeg, empty = (
        np.array([_waveforms(signal + 2 * noise(rng, kind, shape, RATE_HZ)) for _ in range(RUNS)])
        for signal, kind in ((truth, "white"), (truth, "EEG"), (0.0, "EEG"))
    )
    truths, rows = np.broadcast_to(truth, (RUNS, len(truth))), []
    for k, name in enumerate(NAMES):
        errors = [(mse(runs[:, k], truths), mse(runs[:, 0], truths)) for runs in (white, eeg)]
        rows.append(
            (
                name,
                *(
                    f"{1000 * own**0.5:.0f} nV ({10 * np.log10(own / plain):+.1f} dB)"
                    for own, plain in errors
                ),
                f"{np.ptp(eeg[:, k].mean(axis=0)[_WAVE_V]) / np.ptp(truth[_WAVE_V]):.0%}",
                f"{1000 * empty[:, k].std():.0f} nV",
                f"{1000 * np.ptp(empty[:, k][:, _WAVE_V], axis=1).max():.0f} nV",
            )
        )
    header = ("", "Error, white", "Error, EEG", "Wave V kept", "Pure EEG: rms", "Largest false wave")
    table(f"{RUNS} runs; wave V is {1000 * np.ptp(truth[_WAVE_V]):.0f} nV from peak to trough", header, rows)

    figure = Figure(figsize=(12, 3.8), layout="constrained")
    panels = figure.subplots(2, len(NAMES), sharex=True, sharey=True)
    for row, runs, known, label in zip(
        panels, (eeg, empty), (truth, 0 * truth), ("Response", "Noise"), strict=True
    ):
        row[0].set_ylabel(f"{label} (µV)")
        for axes, trace in zip(row, runs[0], strict=True):
            axes.plot(TIME_MS, trace, color="#0b5cad", linewidth=1)
            axes.plot(TIME_MS, known, "k--", linewidth=0.8)
    for axes, name in zip(panels[0], NAMES, strict=True):
        axes.set_title(name, size=10)
    figure.supxlabel("Latency (ms); dashed: truth", size=10)
    figure.savefig(OUT / "methods.png", dpi=80)
