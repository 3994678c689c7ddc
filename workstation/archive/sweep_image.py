"""The sweep image of the review pages.

At screening level a single sweep's noise is some twenty times its response, and NLM's window of 21 rows
cannot bring that out. So each row is a noise-weighted mean of consecutive sweeps.
"""

import numpy as np
from numpy.typing import NDArray

from dsp.denoise.nlm import nlm

MAX_ROWS = 96
SEARCH = (21, 5)
"""Rows and samples. At 8 kHz that is ±0.25 ms, which follows a drifting wave without smearing it."""


def group_rows(sweeps_uv: NDArray[np.float32]) -> tuple[NDArray[np.float32], int]:
    """The image, and the sweeps in a row. The few left over are shared out, one more to a row."""
    per_row = max(1, -(-len(sweeps_uv) // MAX_ROWS))
    starts = np.linspace(0, len(sweeps_uv), len(sweeps_uv) // per_row, endpoint=False).astype(int)
    power = np.einsum("ij,ij->i", sweeps_uv, sweeps_uv)
    weights = 1 / np.maximum(power, max(0.25 * float(np.median(power)), 1e-12))
    sums = np.add.reduceat(sweeps_uv * weights[:, None], starts)
    return (sums / np.add.reduceat(weights, starts)[:, None]).astype(np.float32), per_row


def denoise(image_uv: NDArray[np.float32], strength_uv2: float) -> NDArray[np.float32]:
    return nlm(image_uv, strength_uv2, search=SEARCH, threads=1)
