"""The responses, noises and output that the experiments share."""

import functools
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from dsp.types import Floats

ROOT = Path(__file__).resolve().parents[2]
OUT = ROOT / "bench" / "out"
DATA = Path(os.environ.get("WAVEFIVE_DATA", ROOT.parent / "shared" / "data"))
_REAL = DATA / "human-p3-35db-response.npy"

NOISES = ("white", "EEG")


def response_source() -> str:
    return "a real human average" if _REAL.exists() else "SYNTHETIC (set WAVEFIVE_DATA for the real one)"


def _bumps(time_ms: Floats, bumps: Iterable[tuple[float, float, float]]) -> Floats:
    return np.sum([uv * np.exp(-0.5 * ((time_ms - at) / wide) ** 2) for uv, at, wide in bumps], axis=0)


@functools.cache
def _spline() -> CubicSpline:
    time_ms = np.arange(256) / 16
    bumps = ((0.06, 2.8, 0.3), (0.08, 5.0, 0.35), (0.18, 7.1, 0.45), (-0.16, 8.9, 0.7))
    return CubicSpline(time_ms, np.load(_REAL) if _REAL.exists() else _bumps(time_ms, bumps))


def brainstem_uv(time_ms: Floats) -> Floats:
    """A response of 0.34 µV with wave V near 7 ms, at any times."""
    return _spline()(np.clip(time_ms, 0, 255 / 16))


def wave_v_ms() -> float:
    time_ms = np.arange(6, 8, 0.001)
    return float(time_ms[brainstem_uv(time_ms).argmax()])


def middle_latency_uv(time_ms: Floats) -> Floats:
    """A synthetic response: wave V, then Na, Pa, Nb and Pb."""
    return _bumps(time_ms, ((0.4, 6.5, 0.8), (-0.6, 18, 3), (1.0, 30, 4.5), (-0.7, 42, 4.5), (0.5, 56, 6)))


def noise(
    rng: np.random.Generator,
    kind: str,
    shape: tuple[int, int],
    rate_hz: float,
    band_hz: tuple[float, float] = (50, 1500),
) -> Floats:
    """Independent rows of unit variance. "EEG" is 1/f below 300 Hz and flat above, then band-passed."""
    if kind == "white":
        return rng.normal(size=shape)
    length = 4 * shape[1]
    hz = np.maximum(np.fft.rfftfreq(length, 1 / rate_hz), 1e-3)
    power = (1 + 300 / hz) / (1 + (band_hz[0] / hz) ** 4) / (1 + (hz / band_hz[1]) ** 4)
    rows = np.fft.irfft(
        np.fft.rfft(rng.normal(size=(-(-shape[0] // 4), length))) * np.sqrt(power / power.mean())
    )
    return rng.permutation(rows.reshape(-1, shape[1]))[: shape[0]]


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    cells = [
        header,
        *([f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in (cells[0], ["-" * width for width in widths], *cells[1:]):
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |")


def draw_traces(name: str, time_ms: Floats, truth: Floats, panels: dict[str, Floats]) -> None:
    """One small panel for each trace, over the truth."""
    figure = Figure(figsize=(2.6 * len(panels), 2.4), layout="constrained")
    for axes, (title, trace) in zip(
        figure.subplots(1, len(panels), sharey=True), panels.items(), strict=True
    ):
        axes.plot(time_ms, trace, color="#0b5cad", linewidth=1)
        axes.plot(time_ms, truth, "k--", linewidth=0.8)
        axes.set_title(title, size=10)
        axes.set_xlabel("ms")
    figure.axes[0].set_ylabel("µV (dashed: truth)")
    figure.savefig(OUT / f"{name}.png", dpi=80)
