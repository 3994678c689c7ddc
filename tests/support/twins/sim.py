"""The kernels of hal.sim in plain NumPy, as their oracles."""

import numpy as np
from numpy.typing import NDArray

from hal.sim.bursts import SILENCE_FRAMES
from hal.sim.converter import _PHASES, TAPS, Signal, _rate_of, _taps
from hal.sim.repeats import _MARK_TOLERANCE


def find_bursts_twin(sound: Signal) -> NDArray[np.int64]:
    """`find_bursts` in plain NumPy."""
    magnitude = np.abs(sound).view(np.int32).astype(np.int64)
    frames = np.flatnonzero(magnitude)
    runs = np.split(frames, np.flatnonzero(np.diff(frames) > SILENCE_FRAMES) + 1) if frames.size else []
    rows = [(run[0], run[-1] + 1 - run[0], magnitude[run] @ (run - run[0] + 1)) for run in runs]
    return np.array(rows, np.int64).reshape(-1, 3)


def convert_twin(a: Signal, b: Signal, c: Signal, first: float, step: float, n: int) -> Signal:
    """`convert` in plain NumPy."""
    frame, phase = np.divmod(((first + step * np.arange(n)) * _PHASES).astype(np.int64), _PHASES)
    spans = frame[:, None] + np.arange(TAPS) - (TAPS // 2 - 1)
    return (np.stack([a, b, c])[:, spans] * _taps(_rate_of(step))[phase]).sum(axis=2)


def add_copies_twin(out: Signal, wave: Signal, firsts: NDArray[np.int64], gains: Signal) -> None:
    """`add_copies` in plain NumPy."""
    places = firsts[:, None] + np.arange(wave.size)
    inside = (places >= 0) & (places < out.size)
    np.add.at(out, places[inside], np.outer(gains, wave)[inside])


def find_marks_twin(sound: Signal, mark: Signal) -> tuple[NDArray[np.int64], Signal]:
    """`find_marks` in plain NumPy."""
    spans = np.lib.stride_tricks.sliding_window_view(np.diff(sound, 2), mark.size)[:, ::-1]
    signs = np.sign(spans[:, 0] * mark[0])
    agreed = (np.abs(spans - signs[:, None] * mark) < _MARK_TOLERANCE * abs(mark[0])).all(axis=1) & (
        signs != 0
    )
    return np.flatnonzero(agreed) + mark.size - 1, signs[agreed]


def colour_twin(white: Signal, taps: Signal) -> Signal:
    return np.convolve(white, taps, "valid")


def mix_twin(out: Signal, left: Signal, right: Signal, gains: Signal) -> None:
    out[:] = gains[0] * left + gains[1] * right


def quantise_twin(out: NDArray[np.int32], signal_uv: Signal, uv_per_count: float, clip_counts: int) -> None:
    out[:] = np.rint(signal_uv / uv_per_count).clip(-clip_counts - 1, clip_counts)


def look_up_twin(out: Signal, table: Signal, bits: NDArray[np.uint16]) -> None:
    out[:] = table[bits >> 4]
