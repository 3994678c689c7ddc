"""Haghighi et al.: cyclic shift tree denoising of a 40 Hz response"""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from bench.papers.material import OUT, noise, table
from dsp.denoise.cstd import ALGORITHMS, cstd
from dsp.denoise.quality import snr_db
from dsp.denoise.steady_state import AmplitudeMonitor, SteadyStateFilter, cut_epoch, fit_trend
from dsp.denoise.weights import weighted_average
from tests.support.ablations import without
from tests.support.haghighi import RUNS, TABLE_1, frames_at


def _cells(method: Callable[..., np.ndarray]) -> np.ndarray:
    """Mean output SNR in dB: a row for each input SNR, and a column each for 64 and 128 frames."""

    def cell(input_db: int, n_frames: int) -> float:
        cases = (frames_at(seed, input_db, n_frames) for seed in range(RUNS))
        return float(np.mean([snr_db(method(frames), truth) for frames, truth in cases]))

    return np.array([[cell(input_db, n_frames) for n_frames in (64, 128)] for input_db in TABLE_1])


def run() -> None:
    paper = np.array(list(TABLE_1.values()))
    gap_db = np.abs(_cells(weighted_average) - paper[:, :2]).max()
    print(f"\nThe averages are within {gap_db:.2f} dB of the paper's.")
    rows = [("Table 1", *paper[0, 2:], *paper[-1, 2:], "", "")]

    def measure(label: str, **settings: str) -> None:
        ours = np.hstack([_cells(partial(cstd, scheme=scheme, **settings)) for scheme in (1, 2)])
        margins = ours - paper[:, 2:]
        rows.append((label, *ours[0], *ours[-1], int((margins >= 0).sum()), margins.min()))

    for algorithm in ALGORITHMS:
        measure(algorithm, algorithm=algorithm)
        for mechanism in ("tree", "later levels"):
            with without(mechanism):
                measure(f"  without {mechanism}", algorithm=algorithm)
    measure("paper, with bior4.4", algorithm="paper", wavelet="bior4.4")
    header = [f"{db} dB, S{scheme}, {n}" for db in (-12, -6) for scheme in (1, 2) for n in (64, 128)]
    table(f"Output SNR in dB, {RUNS} runs", ("", *header, "Cells reached, of 28", "Least margin"), rows)
    _induction()


def _induction() -> None:
    """Figure 3, through the whole chain: the response falls from 1 to 0.3 µV at 100 s."""
    rate_hz, cycle = 2400, 60
    time_s = np.arange(200 * rate_hz) / rate_hz
    eeg = 3 * noise(np.random.default_rng(0), "EEG", (1, len(time_s)), rate_hz, (5, 1000))[0]
    response = np.where(time_s < 100, 0.5, 0.15) * np.sin(2 * np.pi * 40 * time_s)
    filtered, monitor, readings = SteadyStateFilter(rate_hz).process(eeg + response), AmplitudeMonitor(), []
    for epoch, start in enumerate(range(rate_hz, len(time_s) - 2 * cycle, 2 * cycle)):
        monitor.add(cut_epoch(filtered, start, cycle))
        if epoch % 16 == 0 and (r := monitor.read()):
            readings.append((time_s[start], r.amplitude_uv, r.average_amplitude_uv, r.noise_amplitude_uv))
    at_s, *series = np.array(readings).T
    names = ("CSTD", "Weighted average", "Noise alone")
    table(
        "Figure 3: peak-to-peak µV (SD) after the paper's filters, in 3 µV of EEG",
        ("", "True 1.00", "True 0.30"),
        [
            (name, *(f"{uv[part].mean():.2f} ({uv[part].std():.2f})" for part in (at_s < 100, at_s > 104)))
            for name, uv in zip(names, series, strict=True)
        ],
    )
    figure = Figure(figsize=(8, 3), layout="constrained")
    axes = figure.subplots()
    for name, uv in zip(names, series, strict=True):
        axes.plot(at_s, uv, linewidth=0.8, label=name)
    axes.plot(at_s, fit_trend(at_s, series[0]), "k", label="Trend")
    axes.set(xlabel="s", ylabel="Peak to peak (µV)")
    axes.legend()
    figure.savefig(OUT / "haghighi.png", dpi=80)
