"""Sequential Fsp, Fmp and Hotelling T² on noise-weighted sweeps, each in many settings."""

from itertools import product

import numpy as np
from scipy import signal

from dsp.stream.front import SAMPLES_PER_POSITION, SWEEP_RATE_HZ, SWEEP_TIME_MS

LOOK_SWEEPS = 32
BANDS_HZ = list(product((60, 120, 180, 250), (600, 1000)))
WINDOWS_MS = [(4, 16), (5, 13), (6, 15), (6, 12), (7, 11), (6.5, 11.5)]
BINS_MS = (0.5, 0.75, 1.0)
SETTINGS = {
    "Fsp": list(product(BANDS_HZ, WINDOWS_MS)),
    "Fmp": list(product(BANDS_HZ, WINDOWS_MS)),
    "T²": list(product(BINS_MS, WINDOWS_MS)),
}

_KEPT = np.flatnonzero((SWEEP_TIME_MS >= 4) & (SWEEP_TIME_MS < 16))[::SAMPLES_PER_POSITION]
_TIME_MS = SWEEP_TIME_MS[_KEPT]


class Rivals:
    """One baby's slots, after the box's own mains cancelling and rejection."""

    def __init__(self, slots_uv: np.ndarray) -> None:
        slots_uv = slots_uv[: len(slots_uv) // LOOK_SWEEPS * LOOK_SWEEPS].astype(np.float32)
        identity = np.eye(slots_uv.shape[1])
        self._bands = []
        for band_hz in [*BANDS_HZ, (60, 1500)]:
            sections = signal.butter(2, band_hz, "bandpass", fs=SWEEP_RATE_HZ, output="sos")
            matrix = signal.sosfiltfilt(sections, identity)[:, ::SAMPLES_PER_POSITION].astype(np.float32)
            self._bands.append(slots_uv @ matrix)
        # The widest band has the most independent values, and so gives the steadiest weights.
        self._weights = 1 / np.diff(self._bands[-1], axis=1).var(axis=1)

    def statistics(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """For each method, its statistic in every setting (rows) at every look (columns)."""
        n = len(self._weights)
        columns = positions[:n, None] + _KEPT // SAMPLES_PER_POSITION
        weighted = [np.take_along_axis(band, columns, 1) * self._weights[:, None] for band in self._bands]
        blocks = [values.reshape(-1, LOOK_SWEEPS, len(_KEPT)) for values in weighted]
        counts = LOOK_SWEEPS * np.arange(1, n // LOOK_SWEEPS + 1)[:, None]
        fsp, fmp, t_squared = [], [], []
        for block in blocks[:-1]:
            sums = block.sum(axis=1).cumsum(axis=0)
            noise = np.einsum("lit,lit->lt", block, block).cumsum(axis=0) - sums**2 / counts
            for window in map(_inside, WINDOWS_MS):
                spread = sums[:, window].var(axis=1)
                fsp.append(spread / noise[:, window[len(window) // 2]])
                fmp.append(spread / noise[:, window].mean(axis=1))
        sums = blocks[-1].sum(axis=1).cumsum(axis=0, dtype=float)
        products = (blocks[-1].transpose(0, 2, 1) @ blocks[-1]).cumsum(axis=0, dtype=float)
        for bin_ms, window_ms in SETTINGS["T²"]:
            edges = np.arange(window_ms[0], window_ms[1] - bin_ms / 2, bin_ms)
            bins = ((edges <= _TIME_MS[:, None]) & (edges + bin_ms > _TIME_MS[:, None])).astype(float)
            means = sums @ bins
            # Uncentred, it rises with T² and keeps nearly one null distribution at every look.
            t_squared.append(
                (means * np.linalg.solve(bins.T @ products @ bins, means[..., None])[..., 0]).sum(1)
            )
        found = {"Fsp": fsp, "Fmp": fmp, "T²": t_squared}
        return {method: np.array(rows, dtype=np.float32) for method, rows in found.items()}


def _inside(window_ms: tuple[float, float]) -> np.ndarray:
    return np.flatnonzero((window_ms[0] <= _TIME_MS) & (window_ms[1] > _TIME_MS))
