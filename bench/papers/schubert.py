"""Schubert et al.: nonlocal means on 500 sweeps at SNR 1"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from bench.papers.material import NOISES, OUT, brainstem_uv, noise, table, wave_v_ms
from dsp.denoise.nlm import default_strength, nlm
from dsp.denoise.quality import correlation, reproducibility, residual_noise
from dsp.denoise.tracking import track_wave
from dsp.types import Floats
from workstation.denoising import denoise
from workstation.plots.denoising import denoising_figure
from workstation.readers import Sweeps

RATE_HZ, SWEEPS, RUNS = 19_200.0, 500, 5
TIME_MS = np.arange(307) * 1000 / RATE_HZ
SHIFTS_MS = {"drift": np.linspace(-0.5, 0.5, SWEEPS), "jumps": np.arange(SWEEPS) // 100 % 2 - 0.5}
FILTERS = {
    "Raw": lambda image: image,
    "Nonlocal means": nlm,
    "with a 21 × 21 search": lambda image: nlm(image, search=21),
    "with σ = 5 along time": lambda image: nlm(image, sigma=(0.5, 5.0)),
    "Moving average of 21 sweeps": lambda image: uniform_filter1d(image, 21, axis=0),
    "Moving average of 61 sweeps": lambda image: uniform_filter1d(image, 61, axis=0),
}


def _sweeps(seed: int, kind: str, shift_ms: Floats, snr_db: float = 0.0) -> tuple[Floats, Floats]:
    truth = brainstem_uv(TIME_MS - shift_ms[:, None])
    return truth + truth.std() * 10 ** (-snr_db / 20) * noise(
        np.random.default_rng(seed), kind, truth.shape, RATE_HZ
    ), truth


def _score(image: Floats, truth: Floats, shift_ms: Floats) -> tuple[float, float]:
    error_ms = track_wave(image, TIME_MS, wave_v_ms()).latency_ms - wave_v_ms() - shift_ms
    # A sweep with no peak counts as wrong by the whole range searched.
    return correlation(image, truth).mean(), np.sqrt(np.mean(np.nan_to_num(error_ms, nan=1.0) ** 2))


def run() -> None:
    image, truth = _sweeps(0, "white", np.zeros(SWEEPS))
    variance, rows = default_strength(image) / 2, []
    for share in (0, 0.25, 0.5, 1, 2, 4):
        result = nlm(image, share * variance) if share else image
        alpha = residual_noise(result) / residual_noise(image)
        rows.append((str(share or "raw"), f"{correlation(result, truth).mean():.3f}", f"{alpha:.3f}"))
    table("Figure 4, white noise", ("λ / noise variance", "Correlation with truth", "α / raw α"), rows)

    cases = [(change, kind) for change in SHIFTS_MS for kind in NOISES]
    scores = np.zeros((len(FILTERS), len(cases), 2))
    for column, (change, kind) in enumerate(cases):
        for seed in range(RUNS):
            image, truth = _sweeps(seed, kind, SHIFTS_MS[change])
            scores[:, column] += [_score(f(image), truth, SHIFTS_MS[change]) for f in FILTERS.values()]
    table(
        f"Correlation of a sweep with its truth / rms error of wave V in ms; 1 ms changes, {RUNS} runs",
        ("", *(f"{change}, {kind} noise" for change, kind in cases)),
        [
            (name, *(f"{r:.3f} / {ms:.3f}" for r, ms in row))
            for name, row in zip(FILTERS, scores / RUNS, strict=True)
        ],
    )

    for snr_db in (-10, -20):
        runs = (_sweeps(seed, "EEG", SHIFTS_MS["drift"], snr_db) for seed in range(RUNS))
        r, ms = np.mean([_score(nlm(image), truth, SHIFTS_MS["drift"]) for image, truth in runs], axis=0)
        print(f"\nDrift at {snr_db} dB in EEG noise: {r:.3f} / {ms:.3f}")

    empty = [noise(np.random.default_rng(seed), "EEG", truth.shape, RATE_HZ) for seed in range(20)]
    before, after = (np.mean([reproducibility(f(x)) for x in empty]) for f in (np.asarray, nlm))
    print(f"\nPure EEG noise, 20 runs: β is {before:.2f} before and {after:.2f} after.")

    image, _ = _sweeps(0, "EEG", SHIFTS_MS["drift"])
    result = denoise(Sweeps(image.astype(np.float32), RATE_HZ, simulated=True), "nlm")
    denoising_figure(result).savefig(OUT / "schubert.png", dpi=80)
