"""Jacquin et al.: the adaptive filter's Fsp and peaks, in sub-averages of 768 from 4000 sweeps"""

import numpy as np

from bench.papers.material import DATA, NOISES, brainstem_uv, draw_traces, noise, table, wave_v_ms
from dsp import afw
from dsp.denoise.quality import snr_db
from dsp.presence.subaverages import FSP_GATE, SubAverage, interval, subaverages
from dsp.presence.sweepfilter import bandpass
from workstation.readers import ReadOptions, load

RATE_HZ, BAND_HZ, RUNS = 8000.0, (40.0, 3000.0), 100
TIME_MS = np.arange(128) * 1000 / RATE_HZ
WINDOW = slice(8, 88)  # 1 to 11 ms


def _row(name: str, found: list[SubAverage]) -> tuple[str, ...]:
    before, after = np.array([(sub.fsp, sub.fsp_after_denoising) for sub in found]).T
    spreads = [interval(found, wave) for wave in ("I", "III", "V")]
    return (
        name,
        *(f"{fsp.mean():.1f} ({fsp.std():.1f})" for fsp in (before, after)),
        f"{after.mean() / before.mean():.1f}",
        f"{np.sum(after > FSP_GATE)} of {len(found)}",
        *(f"{s.mean_ms:.2f} ({s.two_sigma_ms / 2:.2f})" if s else "none" for s in spreads),
    )


def run() -> None:
    rng, truth = np.random.default_rng(0), brainstem_uv(TIME_MS)

    def eeg(n: int, kind: str = "EEG") -> np.ndarray:
        return noise(rng, kind, (n, len(truth)), RATE_HZ, BAND_HZ)

    whine = 4 * np.sin(2 * np.pi * (1.2 * TIME_MS + rng.random((4000, 1))))
    subjects = {
        "Quiet, 1.3 µV": truth + 1.3 * eeg(4000),
        "Noisy, 3 µV": truth + 3 * eeg(4000),
        "2 µV and a 1.2 kHz tone": truth + 2 * eeg(4000) + whine,
        "Pure noise": 2 * eeg(4000),
    }
    rows = [
        _row(name, subaverages(sweeps, TIME_MS, WINDOW, "adult", 35.0)) for name, sweeps in subjects.items()
    ]
    if (path := DATA / "mouse" / "mouse-40db.npy").exists():
        mouse = load(path, ReadOptions(rate_hz=24414))
        filtered = bandpass(mouse.uv, mouse.rate_hz, (300, 3000))
        rows.append(
            _row("Real mouse, 40 dB", subaverages(filtered, mouse.time_ms, slice(24, 195), "mouse", 40))
        )
    header = ("", "Fsp before", "Fsp after", "Ratio", "Over 3.2", "I, ms", "III, ms", "V, ms")
    table(f"Tables 1 and 2: mean (SD); the simulated wave V is at {wave_v_ms():.2f} ms", header, rows)
    print("\nThe paper: 4.9 to 8.4, 1.3 to 4.9 and 1.3 to 5.6; SD of wave V 0.04 to 0.10 ms.")

    rows = []
    for kind in NOISES:
        gains, gated = [], []
        for _ in range(RUNS):
            empty = 2 * eeg(768, kind)
            fitted = afw.fit(truth + empty, RATE_HZ)
            gains.append(snr_db(fitted.average_uv, truth) - snr_db(fitted.plain_uv, truth))
            gated.append(np.array(afw.fsp_before_after(empty, RATE_HZ, WINDOW)) > FSP_GATE)
        rows.append((kind, float(np.mean(gains)), "{} before, {} after".format(*np.sum(gated, axis=0))))
    header = ("Noise", "Error lowered by, dB", "Pure-noise runs with Fsp over 3.2")
    table(f"768 sweeps in 2 µV, {RUNS} runs", header, rows)
    draw_traces(
        "jacquin", TIME_MS, truth, {"Weighted average": fitted.plain_uv, "Filtered": fitted.average_uv}
    )
