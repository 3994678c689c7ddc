"""The kernels of dsp.stream.routing in plain NumPy, as their oracles. They take the same arguments."""

import numpy as np

from dsp.stream.routing import MEMORIES_S


def draw_stimuli_twin(table, size, origins, positions, step, signs, n, rows):
    fine = table.T.ravel()  # the stimulus at every fraction of a sample
    starts = np.rint((origins[:, None] + positions * step) * len(table))
    for (slot, ear), start in np.ndenumerate(starts):
        shape = np.interp(np.arange(n) * len(table) - start, np.arange(len(fine)), fine, left=0, right=0)
        rows[ear, :n] += size * signs[slot, ear] * shape


def fade_twin(summed, right, edges, whole, rows):
    start, stop = edges[0], edges[-1]
    whole = np.r_[False, whole, False]
    fade = np.interp(np.arange(start, stop), edges, whole[:-1] & whole[1:])
    channels = np.array([summed - right, right])[:, start:stop]
    rows[2:, : len(fade)] = channels - channels.mean(axis=1, keepdims=True)
    rows[:, : len(fade)] *= fade
    return fade @ fade


def accumulate_twin(spectra, bins, share, seconds, gram, freedom):
    n_rows, kept = gram.shape[-1], np.exp(-seconds / MEMORIES_S)
    freedom[:] = kept * freedom + share * np.diff(bins).mean()
    bands = (
        spectra[:n_rows, bins[0] : bins[-1]].astype(complex).reshape(n_rows, len(bins) - 1, -1).swapaxes(0, 1)
    )
    gram[:] = kept[:, None, None, None] * gram + bands.conj() @ bands.swapaxes(1, 2)


def solve_twin(gram, freedom, weights, slopes, stretch, n_fft, figures):
    shared, weights = gram[..., :2, 2:], (weights / stretch**slopes)[:, None, None]
    inverse = np.linalg.inv(gram[..., :2, :2] + 1e-9 / n_fft**2 * np.eye(2))
    gains = inverse @ shared
    power = np.einsum("...ii->...i", gram[..., 2:, 2:]).real[..., None, :]
    residual = power - (shared.conj() * gains).real.sum(axis=2, keepdims=True)
    noise = np.maximum(residual / freedom[:, None, None, None], 1 / (12 * n_fft))
    variance = np.einsum("...ii->...i", inverse).real[..., None] * noise
    squares = np.abs(gains) ** 2 - variance
    figures[:] = [
        (weights * np.sqrt(squares.clip(0))).sum(axis=1),
        np.sqrt((weights**2 * variance).sum(axis=1) / 2),
        np.sqrt(squares.mean(axis=1).clip(0)),
        np.sqrt(variance.mean(axis=1) / len(weights)),
    ]
