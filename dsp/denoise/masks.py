"""Peak enhancement by masks on the à trous scales, after Sita and Ramakrishnan (2000) and Xu et al. (1994).

A peak is large on neighbouring scales at once and noise is not, so the product of two scales marks the
"edges" worth keeping. Everything else in the fine scales is dropped; the final smooth passes unchanged.
The result has zero phase and does not depend on the unit.

Where this departs from the paper:

- Equation 8 has the wrong sign to reconstruct the trace; `dsp.atrous` has the right one.
- The paper compares a product with a coefficient, which depends on the unit. The product is rescaled first.
- Equation 13 mixes a coefficient with a position. The mask here is a Gaussian in time, 1 at each edge, whose
  σ is half the scale's step.
- The paper gives no size for the variance check. It is a change of 10 % between windows of two steps.
- The paper has four scales. Here their number follows from the rate (see `masked_scales`).
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import distance_transform_edt, uniform_filter1d

from dsp.atrous import atrous, scales_for
from dsp.denoise.checks import as_noise, as_trace, check_choice, check_count, check_positive, check_range
from dsp.types import Floats

Flags = NDArray[np.bool_]

MASKS = ("gaussian", "binary")
MAX_SCALES = 15
_MIDDLE_LATENCY_S = 0.05
_NOISE_MARGIN = 2.0  # a short noise trace gives its power only roughly, and too low a figure keeps noise
_MAX_PASSES = 20


def masked_scales(rate_hz: float, n_samples: int) -> int:
    """Scales down to about 300 Hz, or to 80 Hz in a window long enough for middle-latency waves."""
    check_positive("the sample rate", rate_hz)
    lowest_hz = 80.0 if n_samples / rate_hz >= _MIDDLE_LATENCY_S else 300.0
    return max(1, min(scales_for(rate_hz, lowest_hz), int(n_samples).bit_length() - 2, MAX_SCALES))


def enhance(
    trace: ArrayLike,
    rate_hz: float,
    *,
    noise: ArrayLike | None = None,
    mask: str = "gaussian",
    scales: int | None = None,
    variance_change: float = 0.1,
) -> Floats:
    """The trace (an average, or one sweep of a large response) with the wriggle between peaks removed.

    `noise` is noise alone at the same level (a trace, or rows), such as half the gap of two half-averages.
    With it, edges are taken until only noise is left, so a clean trace is hardly touched; without it they
    are taken once, as in the paper. The "binary" mask is the paper's baseline: hard, with no variance check.
    """
    trace = as_trace(trace, "à trous enhancement")
    check_choice("the mask", mask, MASKS)
    check_range("the variance change", variance_change, 0, 1)
    default_scales = masked_scales(rate_hz, len(trace))
    scales = default_scales if scales is None else scales
    check_count("the number of scales", scales, 1, min(len(trace).bit_length() - 1, MAX_SCALES))

    floors: list[float | None] = [None] * scales
    if noise is not None:
        energies = [(atrous(row, scales)[:-1] ** 2).sum(axis=1) for row in as_noise(noise, trace)]
        floors = list(_NOISE_MARGIN * np.mean(energies, axis=0))

    rows = atrous(trace, scales + 1)  # one more, for the coarsest masked scale to be compared with
    enhanced = rows[scales:].sum(axis=0)
    for scale, floor in enumerate(floors):
        edges = find_edges(rows[scale], rows[scale + 1], floor)
        if mask == "binary":
            enhanced += rows[scale] * edges
        else:
            edges &= variance_changes(rows[scale], max(3, 2 << scale), variance_change)
            enhanced += rows[scale] * gaussian_mask(edges, 0.5 * 2**scale)
    return enhanced


def interscale_correlation(fine: Floats, coarse: Floats) -> Floats:
    """Equation 12, rescaled to the power of `fine` so that the two can be compared."""
    product = fine * coarse
    power = product @ product
    return product * np.sqrt(fine @ fine / power) if power > 0 else product


def find_edges(fine: Floats, coarse: Floats, noise_energy: float | None = None) -> Flags:
    """Where the correlation exceeds the coefficient: once, or again until only `noise_energy` is left."""
    edges, left = np.zeros(len(fine), dtype=bool), fine.copy()
    for _ in range(1 if noise_energy is None else _MAX_PASSES):
        if left @ left <= (noise_energy or 0.0):
            break
        found = np.abs(interscale_correlation(left, coarse)) > np.abs(left)
        if not found.any():
            break
        edges |= found
        left[found] = 0.0
    return edges


def variance_changes(row: Floats, window: int, share: float) -> Flags:
    """Where the variances of `window` samples before and after differ by at least `share` of the first."""
    padded = np.pad(row, window, mode="reflect")
    mean, square = uniform_filter1d(np.array([padded, padded**2]), window, origin=-(window // 2))
    variance = square - mean**2  # of the window that starts at each sample
    before, after = variance[: len(row)], variance[window + 1 :][: len(row)]
    return np.abs(before - after) >= share * before


def gaussian_mask(edges: Flags, width_samples: float) -> Floats:
    """1 at each edge, falling away as a Gaussian in time."""
    if not edges.any():
        return np.zeros(len(edges))
    return np.exp(-0.5 * (distance_transform_edt(~edges) / width_samples) ** 2)
