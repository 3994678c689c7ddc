"""Sita and Ramakrishnan: Gaussian against binary masks on the à trous scales"""

import time

import numpy as np

from bench.papers.material import brainstem_uv, draw_traces, middle_latency_uv, noise, table
from dsp.denoise.masks import enhance
from dsp.denoise.quality import snr_db
from dsp.denoise.weights import noise_traces, weighted_average
from dsp.types import Floats

RUNS = 40
NAMES = ("Average", "Binary mask", "Gaussian mask", "Gaussian, noise known")


def _peaks(trace: Floats) -> int:
    return int(np.sum((trace[1:-1] > trace[:-2]) & (trace[1:-1] > trace[2:])))


def _versions(sweeps: Floats, rate_hz: float) -> list[Floats]:
    average = weighted_average(sweeps)
    masked = [enhance(average, rate_hz, mask=mask) for mask in ("binary", "gaussian")]
    known = [enhance(average, rate_hz, noise=noise_traces(sweeps))] if len(sweeps) > 1 else []
    return [average, *masked, *known]


def run() -> None:
    rng, rows = np.random.default_rng(0), []
    for name, response, rate_hz, n_samples, band_hz, counts in (
        ("Middle latency", middle_latency_uv, 4000, 400, (10, 1000), (1, 30, 100)),
        ("Brainstem", brainstem_uv, 16_000, 256, (50, 1500), (512, 2048)),
    ):
        time_ms = np.arange(n_samples) * 1000 / rate_hz
        truth = response(time_ms)
        level_uv = 2.0 if response is brainstem_uv else truth.std() * 10 ** (5 / 20)
        for count in counts:
            runs = [
                _versions(truth + level_uv * noise(rng, "EEG", (count, n_samples), rate_hz, band_hz), rate_hz)
                for _ in range(RUNS)
            ]
            scores = np.mean(
                [[(snr_db(trace, truth), _peaks(trace)) for trace in run] for run in runs], axis=0
            )
            cells = [f"{db:.1f} / {peaks:.0f}" for db, peaks in scores]
            rows.append((f"{name}, {count}", *cells, *[""] * (len(NAMES) - len(cells))))
            if count == 30:
                draw_traces("sita", time_ms, truth, dict(zip(NAMES, runs[0], strict=True)))
    table(f"Figures 6, 8 and 9: SNR in dB / local maxima, {RUNS} runs", ("Response, sweeps", *NAMES), rows)

    sweep, started = rng.normal(size=400), time.process_time()
    for _ in range(1000):
        enhance(sweep, 16_000)
    print(
        f"\nOne 25 ms sweep takes {time.process_time() - started:.2f} ms of the 75 ms spare (paper: 0.85 ms)."
    )
