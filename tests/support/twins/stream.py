"""The kernels of dsp.stream in plain NumPy, as their oracles."""

import numpy as np

from dsp.stream.front import SlotBatch
from dsp.stream.loopback import Pair
from dsp.stream.mains import _BINS, _WEIGHT_SAMPLES
from dsp.stream.schedule import Schedule
from dsp.stream.sorting import LEVEL_TOLERANCE, SweepSelection, Tally
from dsp.types import Flags, Floats, Ints


def resample_twin(eeg: Floats, start: float, step: float, n_samples: int) -> Floats:
    """One slot in plain NumPy: the cubic through the four nearest samples."""
    places = start + step * np.arange(n_samples)
    near = places.astype(int) + np.arange(-1, 3)[:, None]
    return np.polyval(np.polyfit(np.arange(-1, 3), eeg[near], 3), places % 1)


def add_up_twin(
    output: Floats,
    peak: int,
    times: Floats,
    signs: Ints,
    candidates: Ints,
    periods: Floats,
    slots: int,
    sums: Floats,
) -> None:
    """The same sums in plain NumPy."""
    for c, (row, ear) in enumerate(candidates):
        near = slice(row - slots, row + slots + 1)
        places = peak + 0.5 + (times[near] - times[row, ear]) * periods[:, None, None]
        heights = output.take(places.astype(int), mode="clip") * ((places >= 0) & (places < len(output)))
        sums[c] = (heights * signs[near]).sum(axis=1).T


def fit_slot_twin(
    loopback: Floats, table: Floats, starts: Pair, signs: Ints, gains: Pair, _scratch: Floats
) -> tuple[float, float, float, float]:
    """The same fit in plain NumPy."""
    n_phases, length = table.shape[1:]
    starts, gains = np.array(starts), np.array(gains)
    first, whole = int(starts.min()), np.ceil(starts).astype(int)
    n = int(starts.max()) + 1 + length - first
    placed = np.zeros((2, 2, n))
    for ear in range(2):
        phase = min(int((whole[ear] - starts[ear]) * n_phases + 0.5), n_phases - 1)
        placed[:, ear, whole[ear] - first :][:, :length] = signs[ear] * table[:, phase]
    shapes, slopes = placed - placed.mean(axis=2, keepdims=True)
    recorded = loopback[first : first + n] - loopback[first : first + n].mean()
    gram = shapes @ shapes.T
    ridge = 0.01 * gram.diagonal().max()
    found = np.linalg.solve(gram + ridge * np.eye(2), shapes @ recorded + ridge * gains)
    slope, fitted = -gains @ slopes, found @ shapes @ recorded
    late = slope @ (recorded - found @ shapes) / (slope @ slope)
    return found[0], found[1], late, fitted * n / (recorded @ recorded - fitted)


def subtract_twin(
    eeg: Floats,
    bad: Flags,
    tables: Floats,
    phases: Floats,
    frequencies: Floats,
    rate_hz: float,
    cleaned: Floats,
    left: Floats,
    binned: Floats,
) -> float:
    """The kernel in plain NumPy, for a frame that is a whole number of weighting spans."""
    steps = frequencies / rate_hz
    places = (phases[:, None] + steps[:, None] * np.arange(len(eeg))) * _BINS % _BINS
    hum = [np.interp(places[row % 2], np.arange(_BINS + 1), tables[row, : _BINS + 1]) for row in range(4)]
    left[:] = eeg - hum[0] - hum[1]
    spans = (left**2).reshape(-1, _WEIGHT_SAMPLES).mean(axis=1)
    power = np.convolve(spans, np.ones(3), "same") / np.convolve(np.ones(len(spans)), np.ones(3), "same")
    weights = np.repeat(1 / (power + 0.1), _WEIGHT_SAMPLES) * ~bad[:: len(bad) // len(eeg)]
    binned[:, : _BINS + 1] = [
        np.bincount((place + 0.5).astype(int), weights * left, _BINS + 1) for place in places
    ]
    cleaned[:] = eeg - hum[2] - hum[3]
    phases[:] = (phases + steps * len(eeg)) % 1 + 1
    return weights.sum()


def render_twin(schedule: Schedule, half_spans: tuple[float, float], n_slots: int) -> Floats:
    """The first slots of the stream, in plain NumPy."""
    positions, signs = schedule.draws(0, n_slots)
    pulses = np.zeros((2, n_slots * schedule.slot_frames))
    starts = np.arange(n_slots)[:, None] * schedule.slot_frames + positions * schedule.step_frames
    pulses[[0, 1], starts] = signs * half_spans
    return np.array([np.convolve(ear, schedule.waveform.samples)[: len(ear)] for ear in pulses]).T


def sort_twin(batch: SlotBatch, wanted_gains: Floats, reject_uv: float) -> SweepSelection:
    """The same in plain NumPy, with both ears under test."""
    slots = batch.slots
    usual, own = (slots.gains / wanted_gains).transpose(1, 2, 0)
    played, quiet, whole = slots.signs.T != 0, batch.peak_uv <= reject_uv, np.isfinite(batch.peak_uv)
    steady = played & slots.trusted & (usual > 1 / LEVEL_TOLERANCE) & (usual < LEVEL_TOLERANCE)
    heard = steady & whole & (own > 0.5)
    halves = np.where(heard & quiet, (slots.first_slot + np.arange(len(quiet))) // 2 % 2, -1)
    kinds = [heard & quiet, heard & ~quiet, played & whole & ~heard, played & ~whole]
    return SweepSelection(quiet, steady & quiet, halves, [Tally(*row) for row in np.sum(kinds, axis=2).T])
