"""Reduce any number of sweeps to a few noise-weighted groups, a chunk at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dsp.averaging import QUIETEST, Averager, Quality
from dsp.errors import SignalError
from dsp.types import Floats, Ints

CHUNK_VALUES = 1 << 17
NOISE_WEIGHTS_FROM_ROWS = 64
"""Fewer sub-averages than this are weighted by their sweep counts instead."""


class Rows(Protocol):
    """A matrix of sweeps that is only ever read in slices: an array, or a view that filters on demand."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Groups:
    sums_uv: Floats
    """Shape (groups, samples). The rows add up to the weighted average."""
    shares: Floats
    """Each group's part of the total weight."""
    halves_uv: Floats
    quality: Quality

    @property
    def average_uv(self) -> Floats:
        return self.sums_uv.sum(axis=0)


def noise_weights(variances: Floats, floor: float = QUIETEST) -> Floats:
    """Inverse variances. None counts as less than `floor` times the median, so a dropout cannot take over."""
    return 1 / np.maximum(variances, max(floor * float(np.median(variances)), 1e-200))


def chunks(n_rows: int, n_samples: int) -> Iterator[slice]:
    step = max(1, CHUNK_VALUES // n_samples)
    return (slice(first, min(first + step, n_rows)) for first in range(0, n_rows, step))


def consecutive(n_rows: int, most: int) -> Ints:
    """Group labels for runs of neighbours: at most `most` runs, of even length unless single."""
    if n_rows <= most:
        return np.arange(n_rows)
    n_pairs = (n_rows + 1) // 2
    return np.arange(n_rows) // 2 * min(most, n_pairs) // n_pairs


def interleaved(n_rows: int, n_groups: int) -> Ints:
    """Group labels that deal out pairs of rows, so that polarities and noisy spells are shared evenly."""
    if n_rows < 2 * n_groups:
        return np.arange(n_rows)
    return np.arange(n_rows) // 2 % n_groups


def weigh(
    rows: Rows, rate_hz: float, counts: Ints | None = None, window: slice = slice(None)
) -> tuple[Averager, Floats, Quality]:
    """The box's averager after all rows, each row's weights by scale, and the quality over `window`."""
    n_rows, n_samples = rows.shape
    if counts is not None and (np.shape(counts) != (n_rows,) or not np.all(np.asarray(counts) > 0)):
        raise SignalError(f"expected a positive sweep count for each of the {n_rows} rows")
    given = None if counts is None or n_rows >= NOISE_WEIGHTS_FROM_ROWS else np.asarray(counts, dtype=float)
    averager = Averager(n_samples, rate_hz, window, lowest_hz=None)
    weights = np.concatenate(
        [averager.add(rows[part], None if given is None else given[part]) for part in chunks(*rows.shape)]
    )
    quality = averager.quality()
    if quality is None:
        raise SignalError("the sweeps are flat or all the same, so their noise cannot be measured")
    return averager, weights, quality


def grouped(
    rows: Rows, rate_hz: float, labels: Ints, counts: Ints | None = None, window: slice = slice(None)
) -> Groups:
    """Add each row's share of the weighted average to the group that `labels` names. Reads `rows` twice."""
    averager, weights, quality = weigh(rows, rate_hz, counts, window)
    sums = np.zeros((labels.max() + 1, rows.shape[1]))
    for part in chunks(*rows.shape):
        names, places = np.unique(labels[part], return_inverse=True)
        sums[names] += (places == np.arange(len(names))[:, None]) @ averager.terms(rows[part], weights[part])
    shares = np.zeros(len(sums))
    np.add.at(shares, labels, weights @ (1 / weights.sum(axis=0)) / weights.shape[1])
    return Groups(sums[shares > 0], shares[shares > 0], averager.halves(), quality)
