"""The sweep image of the review pages.

At screening level a single sweep's noise is some twenty times its response, and NLM's window of 21 rows
cannot bring that out. So each row is a noise-weighted mean of consecutive sweeps.
"""

import numpy as np
from numpy.typing import NDArray

from dsp.denoise.nlm import nlm
from dsp.groups import noise_weights

MAX_ROWS = 96
SEARCH = (21, 5)
"""Rows and samples. At 8 kHz that is ±0.25 ms, which follows a drifting wave without smearing it."""
_QUIETEST = 0.25  # a row has few sweeps, so one quiet sweep takes over sooner than in a whole average


def group_rows(sweeps_uv: NDArray[np.float32]) -> tuple[NDArray[np.float32], int]:
    """The image, and the mean number of sweeps in a row.

    Every row gets the same weight, so a noisy spell takes few rows and one λ suits the whole image.
    """
    power = np.einsum("ij,ij->i", sweeps_uv, sweeps_uv, dtype=np.float64)
    weights = noise_weights(power, _QUIETEST)
    shares = np.linspace(0, weights.sum(), min(MAX_ROWS, -(-len(weights) // 2)), endpoint=False)
    starts = np.unique(np.searchsorted(np.cumsum(weights), shares))
    sums = np.add.reduceat(sweeps_uv * weights[:, None], starts)
    image_uv = sums / np.add.reduceat(weights, starts)[:, None]
    return image_uv.astype(np.float32), round(len(weights) / len(starts))


def denoise(image_uv: NDArray[np.float32], strength_uv2: float) -> NDArray[np.float32]:
    return nlm(image_uv, strength_uv2, search=SEARCH, threads=1)
