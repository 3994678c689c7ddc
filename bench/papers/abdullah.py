"""Abdullah and Ekal: diffusion against wavelet shrinkage, on an average plus white noise"""

import numpy as np

from bench.papers.material import brainstem_uv, draw_traces, table
from dsp.denoise.diffusion import diffuse_trace
from dsp.denoise.quality import mse, psnr_db, snr_db
from dsp.denoise.shrinkage import shrink

RUNS = 100
TIME_MS = np.arange(512) / 32  # the paper's traces have 500 points
METHODS = {
    "Noisy": lambda trace: trace,
    "Diffusion": diffuse_trace,
    "Wavelet": shrink,
    "Wavelet, soft, 9 scales": lambda trace: shrink(trace, rule="soft", scales=9),
}


def run() -> None:
    truth, rng, rows = brainstem_uv(TIME_MS), np.random.default_rng(0), []
    peak = np.abs(truth).max()
    for input_db in (10, 0, -5):
        noisy = truth + truth.std() * 10 ** (-input_db / 20) * rng.normal(size=(RUNS, len(truth)))
        results = {name: np.array([method(trace) for trace in noisy]) for name, method in METHODS.items()}
        errors = {name: ((traces - truth) ** 2).mean(axis=1) for name, traces in results.items()}
        truths = np.broadcast_to(truth, noisy.shape)
        for name, traces in results.items():
            beaten = "" if name == "Diffusion" else np.sum(errors["Diffusion"] < errors[name])
            figures = (
                snr_db(traces, truths),
                f"{1e6 * mse(traces, truths):.0f}",
                psnr_db(traces, truths, peak),
            )
            rows.append((f"{input_db} dB", name, *figures, beaten))
    header = ("Input", "Method", "SNR, dB", "MSE, nV²", "PSNR, dB", "Runs won by diffusion")
    table(f"{RUNS} runs; the PSNR's peak is the response's own, {peak:.2f} µV", header, rows)
    print("\nThe paper: diffusion wins all 36 cases, with 2.2 to 16.0 dB against 0.0 to 6.6 dB.")
    draw_traces("abdullah", TIME_MS, truth, {name: traces[0] for name, traces in results.items()})
