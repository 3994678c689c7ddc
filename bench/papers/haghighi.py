"""Haghighi et al.: cyclic shift tree denoising of a 40 Hz response"""

import numpy as np
from matplotlib.figure import Figure

from bench.papers.material import OUT, noise, table
from dsp.denoise.cstd import cstd
from dsp.denoise.quality import snr_db
from dsp.denoise.steady_state import AmplitudeMonitor, SteadyStateFilter, cut_epoch, fit_trend
from dsp.denoise.weights import weighted_average
from dsp.types import Floats

RUNS = 100
TABLE_1 = {  # input dB: average, scheme 1 and scheme 2, each from 64 and 128 frames
    -12: (6.09, 9.02, 11.47, 13.54, 11.82, 12.83),
    -11: (7.11, 10.11, 12.19, 14.54, 12.31, 13.59),
    -10: (8.19, 11.13, 13.22, 15.17, 13.11, 13.92),
    -9: (9.21, 12.18, 13.97, 15.81, 13.53, 14.27),
    -8: (10.13, 13.14, 14.65, 16.54, 14.18, 15.01),
    -7: (11.22, 14.18, 15.41, 17.14, 14.67, 15.35),
    -6: (12.16, 15.14, 16.02, 17.73, 15.00, 15.92),
}


def frames_at(seed: int, input_db: float, n_frames: int) -> tuple[Floats, Floats]:
    """Two cycles of 40 Hz and a quarter-size 80 Hz, each at a random phase, in white noise; and the truth."""
    rng, turn = (
        np.random.default_rng([seed, n_frames, round(input_db) + 100]),
        np.arange(118) * 2 * np.pi / 59,
    )
    first, second = rng.uniform(0, 2 * np.pi, 2)
    truth = np.sin(turn + first) + 0.25 * np.sin(2 * turn + second)
    return truth + truth.std() * 10 ** (-input_db / 20) * rng.normal(size=(n_frames, 118)), truth


def run() -> None:
    methods, rows, margins = (weighted_average, cstd, lambda frames: cstd(frames, 2)), [], []
    for input_db, paper in TABLE_1.items():
        ours = np.zeros((3, 2))
        for column, n_frames in enumerate((64, 128)):
            for seed in range(RUNS):
                frames, truth = frames_at(seed, input_db, n_frames)
                ours[:, column] += [snr_db(method(frames), truth) / RUNS for method in methods]
        margins.append(ours.ravel() - paper)
        rows.append(
            (f"{input_db} dB", *(f"{a:.2f} / {b:.2f}" for a, b in zip(paper, ours.ravel(), strict=True)))
        )
    header = [f"{name}, {n}" for name in ("Average", "Scheme 1", "Scheme 2") for n in (64, 128)]
    table(f"Table 1: output SNR in dB, paper / ours, {RUNS} runs", ("Input", *header), rows)
    print(f"\nLeast margin of CSTD over the paper: {np.min(np.array(margins)[:, 2:]):+.2f} dB.")
    print(f"The averages differ from the paper's by at most {np.abs(margins)[:, :2].max():.2f} dB.")
    cases = (frames_at(seed, -12, 64) for seed in range(RUNS))
    deep = np.mean([snr_db(cstd(frames, scales=7), truth) for frames, truth in cases])
    print(f"With all 7 scales thresholded, scheme 1 gives {deep:.2f} dB from 64 frames at -12 dB.")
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
