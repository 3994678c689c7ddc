"""Nonlocal means on the sweep image (one sweep a row), after Schubert et al. (2012).

Each sample becomes a mean of the samples in its search window, weighted by exp(-d / λ), where d is the
Gaussian-weighted mean squared difference of the patches around the two. Patches are mirrored at the image's
edges; the search window stops at them. Rows are mixed, so the result is for looking and measuring only.

The paper leaves open which axis has σ = 5, the search window, λ and the edges. Across sweeps, σ = 5 does
better in EEG noise than along time. The Gaussian sums to 1, so λ is in noise variances, which are measured
from the median difference of neighbouring sweeps.
"""

import itertools
import math
import os
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.denoise._nlm_plain import Singles, Taps, plain_kernel
from dsp.denoise.checks import as_image, check_count, check_positive
from dsp.denoise.quality import sweep_noise
from dsp.errors import SignalError
from dsp.types import Floats

Size = int | tuple[int, int]
"""One number for both axes, or (sweeps, samples)."""

PATCH = 15
SEARCH = (61, 7)
"""A response repeats from sweep to sweep, not along time, so a tall window beats a square of equal cost."""
SIGMA = (5.0, 0.5)
NOISE_VARIANCES = 2.0
"""The default λ, in noise variances of one sweep."""
MIN_SWEEPS = 8
MAX_PATCH, MAX_SEARCH = 51, 201

_TILE = (160, 512)
_SMALLEST_TAP = 3e-8  # of the centre's: below float32's resolution


def default_strength(sweeps: ArrayLike) -> float:
    """λ from the noise, in the square of the data's unit."""
    return NOISE_VARIANCES * sweep_noise(as_image(sweeps, "nonlocal means", MIN_SWEEPS)) ** 2


def nlm(
    sweeps: ArrayLike,
    strength: float | None = None,
    *,
    patch: Size = PATCH,
    search: Size = SEARCH,
    sigma: tuple[float, float] = SIGMA,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> NDArray[Any]:
    """The denoised image: float32 for float32 sweeps, otherwise float64.

    `strength` is λ. `sigma` is the patch's Gaussian (across sweeps, along time), in sweeps and samples. Time
    is proportional to samples × search area; beyond the result, memory is a few tiles for each thread. The
    number of threads (by default one for each processor) never changes the result. `progress` is told the
    tiles done and their total, on the calling thread. A new patch shape compiles for a second or two, once.
    """
    image = as_image(sweeps, "nonlocal means", MIN_SWEEPS)
    patch, search = (
        _odd_pair("the patch", patch, MAX_PATCH),
        _odd_pair("the search window", search, MAX_SEARCH),
    )
    if search == (1, 1):
        raise SignalError("a search window of 1 × 1 holds nothing to average with")
    if np.shape(sigma) != (2,):
        raise SignalError(f"the patch's σ takes two numbers (sweeps, samples), not {sigma}")
    for deviation in sigma:
        check_positive("the patch's σ", deviation)
    strength = default_strength(image) if strength is None else strength
    check_positive("the strength λ", strength)
    threads = min(_processors(), 256) if threads is None else threads
    check_count("the number of threads", threads, 1, 256)

    across, along = _taps(patch[0], sigma[0], 1.0), _taps(patch[1], sigma[1], -math.log2(math.e))
    reach = min(search[0] // 2, len(image) - 1), min(search[1] // 2, image.shape[1] - 1)
    kernel, lanes = _working_kernel(across, along)
    result = np.empty(image.shape, np.float32 if image.dtype == np.float32 else np.float64)
    counts = [-(-size // most) for size, most in zip(image.shape, _TILE, strict=True)]

    def work(place: tuple[int, int]) -> None:
        rows, columns = (
            slice(k * size // count, (k + 1) * size // count)
            for k, size, count in zip(place, image.shape, counts, strict=True)
        )
        result[rows, columns] = _denoise_tile(
            image, rows, columns, strength, reach, across, along, kernel, lanes
        )

    total, waiting = counts[0] * counts[1], deque[Future[None]]()
    places = itertools.product(range(counts[0]), range(counts[1]))
    # Our own short-lived threads: numba's pools are unsafe either in a threaded server or across a fork.
    with ThreadPoolExecutor(threads) as pool:
        for done in range(1, total + 1):
            waiting.extend(pool.submit(work, p) for p in itertools.islice(places, 3 * threads - len(waiting)))
            waiting.popleft().result()
            if progress:
                progress(done, total)
    return result


def nlm_twin(
    sweeps: Floats,
    strength: float,
    patch: tuple[int, int] = (PATCH, PATCH),
    search: tuple[int, int] = SEARCH,
    sigma: tuple[float, float] = SIGMA,
) -> Floats:
    """Equations 1 and 2 as written, pixel by pixel in float64: the kernel's oracle. Very slow."""
    image = np.asarray(sweeps, dtype=np.float64)
    down, along = np.ogrid[-(patch[0] // 2) : patch[0] // 2 + 1, -(patch[1] // 2) : patch[1] // 2 + 1]
    phi = np.exp(-0.5 * ((down / sigma[0]) ** 2 + (along / sigma[1]) ** 2))
    phi /= phi.sum()
    padded = np.pad(image, [(size // 2,) * 2 for size in patch], mode="reflect")
    patches = np.lib.stride_tricks.sliding_window_view(padded, patch)
    result = np.empty_like(image)
    for i in np.ndindex(image.shape):
        near = tuple(
            slice(max(0, k - size // 2), k + size // 2 + 1) for k, size in zip(i, search, strict=True)
        )
        xi = np.exp(-np.tensordot((patches[i] - patches[near]) ** 2, phi) / strength)
        result[i] = (xi * image[near]).sum() / xi.sum()
    return result


@lru_cache
def _working_kernel(across: Taps, along: Taps) -> tuple[Callable[..., Singles], int]:
    """The vector kernel if it builds for these taps, or else the plain one; and its vectors' width."""
    try:
        from dsp.denoise._nlm_kernel import LANES, nlm_kernel

        _denoise_tile(np.eye(8), slice(0, 8), slice(0, 8), 1.0, (1, 1), across, along, nlm_kernel, LANES)
    except Exception as error:  # a change inside numba or LLVM can raise anything
        warnings.warn(f"nonlocal means is slower: its fast kernel did not build ({error!r})", stacklevel=3)
        return plain_kernel, 1
    return nlm_kernel, LANES


def _denoise_tile(
    image: NDArray[Any],
    rows: slice,
    columns: slice,
    strength: float,
    reach: tuple[int, int],
    across: Taps,
    along: Taps,
    kernel: Callable[..., Singles],
    lanes: int,
) -> Floats:
    (top, bottom), (left, right) = (
        (max(0, part.start - far), min(size, part.stop + far))
        for part, far, size in zip((rows, columns), reach, image.shape, strict=True)
    )
    # The kernels check no index: the margins hold the patch, the search and one vector's overrun.
    above, beside = len(across) // 2, math.ceil((reach[1] + len(along) - 1 + lanes) / lanes) * lanes
    # An odd number of vectors to a row spreads a strip over the cache.
    stride = (math.ceil((right - left + 2 * beside) / lanes) | 1) * lanes
    y, x = top - above, left - beside
    along_time = _mirror(x, x + stride, image.shape[1])
    start = along_time.min()
    values = image[_mirror(y, bottom + above, len(image)), start : along_time.max() + 1]
    values = values.take(along_time - start, axis=1)
    # Centred and scaled in float64, so that neither an offset nor the unit costs float32 any precision.
    values = values.astype(np.float64, copy=False)
    centre = float(np.median(values[::7, ::7]))
    values -= centre
    unit = max(math.sqrt(strength), 1e-15 * max(values.max(), -values.min()))
    tile: Singles = np.multiply(values, 1 / unit, out=np.empty(values.shape, np.float32))
    limits = (top - y, rows.start - y, rows.stop - y, bottom - y)
    means = kernel(tile, limits, (left - x, right - x), reach, across, along)
    wanted = means[rows.start - y : rows.stop - y, columns.start - x : columns.stop - x]
    return np.multiply(wanted, unit, dtype=np.float64) + centre


def _mirror(start: int, stop: int, size: int) -> NDArray[np.int64]:
    folded = np.arange(start, stop) % (2 * size - 2)
    return np.minimum(folded, 2 * size - 2 - folded)


def _taps(size: int, sigma: float, total: float) -> Taps:
    gaussian = np.exp(-0.5 * (np.arange(-(size // 2), size // 2 + 1) / max(sigma, 0.01)) ** 2)
    return tuple((gaussian * (total / gaussian.sum()))[gaussian >= _SMALLEST_TAP].astype(np.float32))


def _odd_pair(name: str, size: Size, largest: int) -> tuple[int, int]:
    pair = tuple(size) if isinstance(size, tuple | list) else (size, size)
    if len(pair) != 2:
        raise SignalError(f"{name} takes one size, or two (sweeps, samples), not {size}")
    for side in pair:
        check_count(name, side, 1, largest)
        if side % 2 == 0:
            raise SignalError(f"{name} needs an odd size to have a centre, not {side}")
    return int(pair[0]), int(pair[1])


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
