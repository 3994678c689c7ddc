"""Nonlocal means on one tile in ordinary numba, for when the faster `_nlm_kernel` cannot be built."""

import numpy as np
from numpy.typing import NDArray

from wavefive_base.kernels import kernel

Singles = NDArray[np.float32]
Taps = tuple[np.float32, ...]


@kernel()
def plain_kernel(
    tile: Singles,
    rows: tuple[int, int, int, int],
    columns: tuple[int, int],
    reach: tuple[int, int],
    across: Taps,
    along: Taps,
) -> Singles:
    """Each pixel's weighted mean. Unchecked: `tile` must have margins for the patch and the search.

    `rows` is (first that exists, first wanted, end of wanted, end of existing). Pairs are taken within
    `columns`. The product of the taps is -log2(e) φ, and the tile is in units of √λ.
    """
    top, first, end, bottom = rows
    half_down, half_along = len(across) // 2, len(along) // 2
    means = np.zeros_like(tile)
    for y in range(first, end):
        sums, totals = np.zeros(tile.shape[1]), np.zeros(tile.shape[1])
        for other in range(max(top, y - reach[0]), min(bottom, y + reach[0] + 1)):
            for right in range(-reach[1], reach[1] + 1):
                start, stop = columns[0] + max(0, -right), columns[1] - max(0, right)
                distances = np.zeros(stop - start + 2 * half_along, np.float32)
                for k, tap in enumerate(across):
                    ours = tile[y + k - half_down, start - half_along :]
                    theirs = tile[other + k - half_down, start - half_along + right :]
                    for x in range(len(distances)):
                        distances[x] += tap * (ours[x] - theirs[x]) ** 2
                for x in range(start, stop):
                    exponent = np.float32(0)
                    for k, tap in enumerate(along):
                        exponent += tap * distances[x - start + k]
                    weight = np.exp2(exponent)
                    sums[x] += weight * tile[other, x + right]
                    totals[x] += weight
        means[y] = sums / np.maximum(totals, 1)  # a pixel's own weight is 1; the margins have none
    return means
