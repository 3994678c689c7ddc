"""Tell from the numbers alone whether traces are independent.

Every test for a response asks whether replicates agree beyond chance. A mean agrees with its parts, and one
channel with the next, in a deaf ear too. True replicates agree as well, so correlation itself shows nothing.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dsp.types import Floats

MOST_COMPARED = 64
"""Among more traces than this, only a total of all the others is looked for."""
_NEEDED = 3.0
"""A trace is part of another if the fit is this many times worse without it."""
_PRINTED = 3e-3
"""The relative error of numbers printed to three digits."""
_MOST_CHOICES = 300

Rows = tuple[NDArray[np.floating], float, float]
"""One condition's traces, their rate in Hz and their start in ms."""
_CLEAR_Z, _DOUBTFUL_Z = 3.5, 2.3
_FRAME_MS = 2.0
_ARTEFACT_MS = (-1.0, 1.5)
_RESPONSE_UNTIL_MS, _RESPONSE_BELOW_HZ = (7.0, 12.0), (3400.0, 1900.0, 900.0)
"""The band of a response narrows at each of these latencies."""
_MOST_RESPONSES_BELOW_HZ = (1900.0, 1900.0, 900.0)
"""Short, slow traces have little else to show, but a mouse's loudest waves reach higher."""
_BAND_TOPS_HZ = (3500.0, 6000.0, 12_000.0)
_LEAST_LIKENESS = 0.2
_CELL_SD = 0.577 * 1.5
"""A cell's likeness is uniform on ±1 in independent noise, and neighbouring cells overlap."""


def computed_traces(uv: NDArray[np.floating]) -> dict[int, str]:
    """The rows that were computed from others, each with what it is, such as `a copy`."""
    found = dict.fromkeys(_total_of_all(uv), "a mean or sum")
    rows = [row for row in range(len(uv)) if row not in found]
    if not 2 <= len(rows) <= MOST_COMPARED:
        return found
    raw = uv[rows, :4096].astype(float)
    centred = raw - raw.mean(axis=1, keepdims=True)
    copies = _copies(centred, np.array(list(map(_quantum, raw))))
    found |= {rows[i]: "a copy" for i in copies}
    distinct = [i for i in range(len(rows)) if i not in copies]
    for members, rank in _dependent_sets(centred, distinct):
        found |= {rows[members[i]]: what for i, what in _explain(centred[members], rank).items()}
    return found


def _total_of_all(uv: NDArray[np.floating]) -> Iterator[int]:
    """A row that follows the mean of the others, at any scale, far more closely than that mean is known."""
    if (n_others := len(uv) - 1) < 3:
        return
    total, means = uv.sum(axis=0, dtype=float), uv.mean(axis=1, dtype=float)
    powers = np.einsum("ij,ij->i", uv, uv, dtype=float) / uv.shape[1] - means**2
    for row in {0, n_others, int(powers.argmin()), int(powers.argmax())}:
        trace, mean = uv[row] - means[row], (total - uv[row]) / n_others
        mean -= mean.mean()
        energy = mean @ mean or 1
        own = powers - np.einsum("ij,j->i", uv, mean) ** 2 / (energy * len(mean))
        doubt = np.median(np.delete(own, row)) / (n_others - 1)
        scale = trace @ mean / energy
        if (trace - scale * mean).var() < scale**2 * doubt / _NEEDED**3:
            yield row
            return


def _quantum(trace: Floats) -> float:
    """The step that the values were rounded to, or 0."""
    gaps = np.diff(np.unique(trace))
    steps = gaps / gaps.min() if len(gaps) > 2 else np.array([0.5])
    return float(gaps.min()) if np.median(steps) < 20 and np.abs(steps - steps.round()).max() < 0.1 else 0.0


def _copies(traces: Floats, quanta: Floats) -> set[int]:
    """The rows that differ from an earlier one only by scale, offset and rounding."""
    products = traces @ traces.T / traces.shape[1]
    powers = np.diag(products)[:, None]
    scales = products / np.maximum(powers.T, 1e-300)
    left = powers - scales * products
    rounding = 1.5 * (quanta[:, None] ** 2 + (scales * quanta) ** 2) / 12
    alike = left <= np.minimum(rounding, powers / 20) + _PRINTED**2 * powers
    return set(np.flatnonzero(np.tril(alike, -1).any(axis=1)).tolist())


def _fit(trace: Floats, parts: Floats) -> tuple[Floats, NDArray[np.bool_], float]:
    """The weight of each part, whether it is needed, and the energy left over."""
    inverse = np.linalg.pinv(parts)
    weights = trace @ inverse
    left = max(float(np.sum((trace - weights @ parts) ** 2)), 1e-10 * float(trace @ trace))
    return weights, weights**2 > (_NEEDED**2 - 1) * left * np.sum(inverse**2, axis=0), left


def _dependent_sets(traces: Floats, rows: list[int]) -> list[tuple[list[int], int]]:
    """Sets of rows that are tied by sums, each with the number of independent rows among them.

    A common response makes one row fit another, but then a third adds little. A sum needs all its parts.
    """
    free, sets = rows[:2], list[set[int]]()
    for row in rows[2:]:
        _, needed, left = _fit(traces[row], traces[free])
        parts = [other for other, is_part in zip(free, needed, strict=True) if is_part]
        if len(parts) < 2 or _fit(traces[row], traces[parts])[2] > _NEEDED * left:
            free.append(row)
            continue
        tied = {row, *parts}
        sets = [s for s in sets if not s & tied] + [tied.union(*(s for s in sets if s & tied))]
    return [(sorted(members), len(members.intersection(free))) for members in sets]


def _explain(traces: Floats, rank: int) -> dict[int, str]:
    """Which rows of a tied set are the computed ones.

    B = 2M - A is as true as M = (A + B) / 2. So take as the originals the rows from which the rest are
    what people compute, and of such choices the one that looks most like replicates, or else comes first.
    """
    rows = range(len(traces))
    choices = [tuple(rows[:rank]), tuple(rows[-rank:])]
    if math.comb(len(rows), rank) <= _MOST_CHOICES:
        choices = list(combinations(rows, rank))
    explained: list[tuple[float, dict[int, str]]] = []
    for originals in choices:
        parts = traces[list(originals)]
        kinds = {row: _kind(traces[row], parts) for row in rows if row not in originals}
        if all(kinds.values()):
            explained.append((_unlikeness(parts) + (0.1 if explained else 0), kinds))
    if explained:
        return min(explained, key=lambda choice: choice[0])[1]
    # Many rows of smooth noise are tied by chance, but not a few.
    return dict.fromkeys(rows[rank:], "a mixture") if rank <= 4 else {}


def _kind(trace: Floats, parts: Floats) -> str:
    """Empty unless the weights are of one size, or all positive."""
    weights, needed, _ = _fit(trace, parts)
    weights = weights[needed]
    if len(weights) < 2:
        return ""
    even = np.abs(weights).min() > 0.85 * np.abs(weights).max()
    if (weights > 0).all() or (even and (weights < 0).all()):
        return "a mean or sum" if even or abs(weights.sum() - 1) < 0.05 else ""
    return "a difference" if even else ""


def _unlikeness(parts: Floats) -> float:
    """How far rows are from one response in equal noise. Agreement costs a little, as it may be false."""
    products, n = parts @ parts.T, len(parts)
    own = np.trace(products) / n
    common = max((products.sum() - n * own) / (n * (n - 1)), 0)
    fitted = np.full((n, n), common) + (own - common) * np.eye(n)
    return float(np.linalg.slogdet(fitted)[1] - np.linalg.slogdet(products)[1] + 0.3 * common / own)


def shared_noise(conditions: Sequence[Rows]) -> Literal["clearly", "perhaps"] | None:
    """Whether rows agree where no response can, as channels of one run do.

    That is before the stimulus, long after it, and above the response's band. Each cell of time and
    frequency has one vote, and early, middle and late cells must all agree, so that neither an artefact nor
    a hum nor a sharp wave decides. Each pair of rows is tried, and all pairs of all conditions together.
    """
    if (z := _clearest(conditions, _RESPONSE_BELOW_HZ)) >= _CLEAR_Z:
        return "clearly"
    return (
        "perhaps" if z >= _DOUBTFUL_Z or _clearest(conditions, _MOST_RESPONSES_BELOW_HZ) >= _CLEAR_Z else None
    )


def _clearest(conditions: Sequence[Rows], below_hz: tuple[float, ...]) -> float:
    """In standard deviations."""
    clearest = 0.0
    for top_hz in _BAND_TOPS_HZ:
        votes = [_votes(condition, below_hz, top_hz) for condition in conditions]
        sums = np.concatenate([one for one, _ in votes])
        cells = np.concatenate([np.broadcast_to(n_cells, one.shape) for one, n_cells in votes])
        # The best of many pairs is that much better by chance.
        best = math.sqrt(max(_agreement(sums, cells).max() ** 2 - 2 * math.log(len(sums)), 0))
        clearest = max(clearest, best, float(_agreement(sums.sum(axis=0), cells.sum(axis=0))))
    return clearest


def _agreement(sums: Floats, cells: Floats) -> Floats:
    z = sums.sum(axis=-1) / (_CELL_SD * np.sqrt(np.maximum(cells.sum(axis=-1), 1)))
    return np.where((sums > _LEAST_LIKENESS * cells).all(axis=-1), z, 0)


def _votes(rows: Rows, below_hz: tuple[float, ...], top_hz: float) -> tuple[Floats, Floats]:
    """For each pair of rows, the summed likeness of the early, middle and late cells; and their numbers."""
    uv, rate_hz, start_ms = rows
    width = max(8, round(_FRAME_MS * rate_hz / 1000))
    # Differencing flattens the spectrum, so that slow waves do not leak into the quiet bands.
    traces = np.diff(uv[: MOST_COMPARED // 2, : 40 * width].astype(float), 2)
    first, second = np.triu_indices(len(traces), 1)
    if traces.shape[1] < 3 * width:
        return np.zeros((len(first), 3)), np.zeros(3)
    frames = np.lib.stride_tricks.sliding_window_view(traces, width, axis=1)[:, :: width // 2]
    hz = np.fft.rfftfreq(width, 1 / rate_hz)
    begins_ms = start_ms + np.arange(frames.shape[1])[:, None] * (width // 2) * 1000 / rate_hz
    before, after = begins_ms + _FRAME_MS <= _ARTEFACT_MS[0], begins_ms >= _ARTEFACT_MS[1] - _FRAME_MS / 4
    lowest_hz = np.array(below_hz)[np.searchsorted(_RESPONSE_UNTIL_MS, begins_ms)]
    quiet = (before | (after & (hz >= lowest_hz))) & (hz > 0) & (hz <= top_hz) & (hz < rate_hz / 2)
    cells = np.fft.rfft(frames * np.hanning(width + 2)[1:-1])[:, quiet]
    power = np.abs(cells) ** 2
    likeness = 2 * (cells[first] * cells[second].conj()).real / (power[first] + power[second] + 1e-300)
    thirds = np.array_split(likeness, 3, axis=1)
    return np.column_stack([part.sum(axis=1) for part in thirds]), np.array([p.shape[1] for p in thirds])
