"""Learn an ear's templates from its earlier sweeps: the posterior mean of its response.

The response is taken to be one of the prior's shapes at one of its sizes, plus a smooth Gaussian rest.
In the coordinates where both the noise and that rest are diagonal, the posterior is closed-form.
"""

import math
from typing import NamedTuple

import numpy as np

from dsp.evidence.arithmetic import small_exp, symmetric_toeplitz
from dsp.evidence.prior import TIME_MS, Prior
from dsp.loops import loops
from dsp.types import Floats, Ints

_NEGLIGIBLE_LOG = -14.0
_NEARBY = np.hanning(15) / 7
_FLIPPING = (3.0, 6.0)
"""χ² per degree of freedom nearby: noise seldom reaches the first, and at the second nothing is scored."""


class Belief(NamedTuple):
    templates: Floats
    """One for each of the prior's adaptations, weighted by its probability."""
    adaptation_shares: Floats
    shape_shares: Floats
    """How probable this ear alone makes each shape. They sum to the chance that it responds at all."""


class NoiseModel(NamedTuple):
    """`noise_root` and its inverse. Their leading blocks serve for any shorter stretch of the sweep."""

    root: Floats
    whiten: Floats

    @classmethod
    def fitted(cls, whitening: Floats, n_positions: int) -> "NoiseModel":
        root = noise_root(whitening, len(TIME_MS), n_positions)
        return cls(root, np.asarray(np.linalg.inv(root), np.float64))


class FlatPrior:
    """A prior in the arrays that the kernel takes. `filtering` is the band-pass, as a matrix."""

    def __init__(self, prior: Prior, filtering: Floats) -> None:
        families, adaptations = prior.families, prior.adaptations
        self.prior = prior
        self.shapes = np.vstack([family.shapes for family in families]) @ filtering.T
        self.rest_covariance = prior.rest @ prior.rest.T
        self.counts = np.array([len(family.shapes) for family in families])
        self.starts = np.r_[0, self.counts.cumsum()]
        self.adaptation = np.array([adaptations.index(family.adaptation) for family in families])
        self.sizes = np.array(
            [
                (number, size_uv, math.log(share / sum(family.size_shares)), rest_uv)
                for number, family in enumerate(families)
                for size_uv, share, rest_uv in zip(
                    family.sizes_uv, family.size_shares, family.rests_uv, strict=True
                )
            ]
        )
        """A row for each size of each family: the family's number, the size, its log share and its rest."""
        shares = np.array([family.share for family in families])
        self.shares = np.repeat(shares / shares.sum() / self.counts, self.counts)
        """Of each shape."""

    def shares_beside(self, other: Belief | None) -> Floats:
        """Each shape's share, given the other ear: a baby's two ears are equally mature, as a rule."""
        if other is None:
            return self.shares
        alike = float(self.prior.same_family), float(self.prior.same_shape)
        shares = np.empty(len(self.shares))
        _share(self.shares, self.starts, other.shape_shares, *alike, shares)
        return shares


class TemplateModel:
    """The prior as seen through one whitening filter. It holds nothing of either ear."""

    def __init__(self, flat: FlatPrior, noise: NoiseModel) -> None:
        self.prior, n = flat, len(flat.rest_covariance)
        self._root = root = noise.root[:n, :n]
        self._whiten = noise.whiten[:n, :n]
        spread, turn = np.linalg.eigh(root.T @ flat.rest_covariance @ root)
        # The kernel takes the coordinates four at a time, so empty ones make up the number.
        padding = np.eye(n, 4 * math.ceil(n / 4))
        self._spread, turn = np.maximum(spread, 0) @ padding, turn @ padding
        self._from_contrast = self._whiten.T @ turn
        self._seen = (root @ turn).T @ flat.shapes.T
        """(coordinates, shapes). `_from_contrast` also turns these coordinates back into a response."""
        self._discounts = np.empty((len(flat.sizes), len(self._spread)))
        self._weights = np.empty((len(flat.sizes), flat.counts.max()))

    def believe(self, contrasts: Floats, precisions: Floats, shares: Floats) -> Belief:
        """The posterior, given each adaptation's summed contrast and precision, and each shape's share."""
        flat, observed = self.prior, contrasts.dot(self._from_contrast)
        means, totals, alone = np.zeros(observed.shape), np.zeros(len(observed)), np.zeros(len(shares))
        given = self._seen, self._spread, flat.starts, flat.sizes, flat.adaptation, observed
        log_scale = _log_likelihoods(*given, precisions, self._discounts, self._weights)
        deaf = flat.prior.other_deaf * math.exp(min(-log_scale, 300))
        weighed = self._discounts, self._weights, log_scale
        _posterior(*given, *weighed, shares, flat.shares, deaf, means, totals, alone)
        return Belief(means.dot(self._from_contrast.T), totals, alone)

    def clear_of(self, flips: Floats, precision: float) -> Floats | None:
        """1 at each latency, but down to 0 where the EEG flips with the stimulus's polarity; None if nowhere.

        A brainstem's response does not flip, but a cochlear microphonic does, and may ring on into the
        response's window. Where the polarities are unequal some of it survives their cancelling, and would
        be learnt as a response. The part that flips is the larger, and so is known first.
        """
        nearby = np.zeros(len(flips) + len(_NEARBY) - 1)
        if _flipping(self._whiten, flips, max(precision, 1e-12), nearby) <= _FLIPPING[0]:
            return None
        return np.interp(nearby[len(_NEARBY) // 2 :][: len(flips)], _FLIPPING, (1.0, 0.0))

    def information(self, responses: Floats) -> Floats:
        """The squared detectability of each response (row) in one sweep of unit precision."""
        seen = responses.dot(self._root)
        return np.einsum("...k,...k", seen, seen)

    def shape_information(self) -> Floats:
        """The same for each of the prior's shapes."""
        return np.einsum("ks,ks->s", self._seen, self._seen)


def noise_root(whitening: Floats, n_samples: int, n_positions: int) -> Floats:
    """The Cholesky factor of a contrast's covariance, for one sweep of unit precision.

    That is the whitened noise's covariance, less the part common to all positions, which no draw reveals.
    """
    margin = np.zeros(n_samples + n_positions)
    lags = np.concatenate([margin, np.correlate(whitening, whitening, "full"), margin])
    common = np.convolve(lags, np.bartlett(2 * n_positions + 1) / n_positions, "same")
    covariance = symmetric_toeplitz((lags - common)[len(lags) // 2 :][:n_samples])
    return np.asarray(np.linalg.cholesky(covariance + 1e-9 * np.eye(n_samples)), np.float64)


@loops
def _log_likelihoods(
    seen: Floats,
    spread: Floats,
    starts: Ints,
    sizes: Floats,
    adaptation: Ints,
    observed: Floats,
    precisions: Floats,
    discounts: Floats,
    log_weights: Floats,
) -> float:
    """Fill a row of the last two arrays for each size of each family, and return the highest log weight.

    A discount is the part of a misfit in one coordinate that the rest cannot explain. A weight is a shape's
    likelihood against no response, times the size's share.
    """
    for g in range(len(sizes)):
        f, log_share, rest_uv = int(sizes[g, 0]), sizes[g, 2], sizes[g, 3]
        h, rest_fit, determinant = adaptation[f], 0.0, 1.0
        for k in range(len(spread)):
            rest = rest_uv * rest_uv * spread[k]
            discounts[g, k] = discount = 1 / (1 + precisions[h] * rest)
            rest_fit += observed[h, k] * observed[h, k] * discount * rest
            determinant *= discount
        log_share += 0.5 * (rest_fit + math.log(max(determinant, 1e-300)))
        for s in range(starts[f + 1] - starts[f]):
            log_weights[g, s] = log_share
    for k in range(0, len(spread), 4):  # outermost, so that `seen` passes through the cache once
        for g in range(len(sizes)):
            f, size = int(sizes[g, 0]), sizes[g, 1]
            first, y, w = starts[f], observed[adaptation[f], k:], discounts[g, k:]
            half = 0.5 * size * size * precisions[adaptation[f]]
            a, b, c, d = seen[k, first:], seen[k + 1, first:], seen[k + 2, first:], seen[k + 3, first:]
            ya, yb, yc, yd = size * w[0] * y[0], size * w[1] * y[1], size * w[2] * y[2], size * w[3] * y[3]
            wa, wb, wc, wd = half * w[0], half * w[1], half * w[2], half * w[3]
            for s in range(starts[f + 1] - first):
                fit = a[s] * (ya - wa * a[s]) + b[s] * (yb - wb * b[s])
                log_weights[g, s] += fit + c[s] * (yc - wc * c[s]) + d[s] * (yd - wd * d[s])
    top = -math.inf
    for g in range(len(sizes)):
        f = int(sizes[g, 0])
        for s in range(starts[f + 1] - starts[f]):
            top = max(top, log_weights[g, s])
    return top


@loops
def _posterior(
    seen: Floats,
    spread: Floats,
    starts: Ints,
    sizes: Floats,
    adaptation: Ints,
    observed: Floats,
    discounts: Floats,
    weights: Floats,
    log_scale: float,
    shares: Floats,
    own_shares: Floats,
    deaf: float,
    means: Floats,
    totals: Floats,
    likelihoods: Floats,
) -> None:
    """Fill the last three arrays, which come as zeros, with the parts of a `Belief`.

    The means are in the coordinates of `seen`. `weights` come as logarithms, and are used up. `own_shares`
    owe nothing to the other ear, and `deaf` is the weight of no response.
    """
    total = 0.0
    for g in range(len(sizes)):
        f, rest_uv = int(sizes[g, 0]), sizes[g, 3]
        h, weight, first, count = adaptation[f], weights[g], starts[f], starts[f + 1] - starts[f]
        share, shape_shares, shape_likelihoods = 0.0, shares[first:], likelihoods[first:]
        for s in range(count):
            log = weight[s] - log_scale
            likelihood = small_exp(log) if log > _NEGLIGIBLE_LOG else 0.0
            shape_likelihoods[s] += likelihood
            weight[s] = shape_shares[s] * likelihood
            share += weight[s]
        totals[h] += share
        total += share
        for k in range(len(spread)):
            means[h, k] += share * discounts[g, k] * rest_uv * rest_uv * spread[k] * observed[h, k]
    for k in range(0, len(spread), 4):
        for g in range(len(sizes)):
            f, size = int(sizes[g, 0]), sizes[g, 1]
            h, a, b, c, d = adaptation[f], 0.0, 0.0, 0.0, 0.0
            for s in range(starts[f + 1] - starts[f]):
                weight_s, at = weights[g, s], np.uint64(starts[f] + s)
                a += weight_s * seen[k, at]
                b += weight_s * seen[k + 1, at]
                c += weight_s * seen[k + 2, at]
                d += weight_s * seen[k + 3, at]
            means[h, k] += size * discounts[g, k] * a
            means[h, k + 1] += size * discounts[g, k + 1] * b
            means[h, k + 2] += size * discounts[g, k + 2] * c
            means[h, k + 3] += size * discounts[g, k + 3] * d
    for h in range(len(totals)):
        totals[h] /= total
        for k in range(len(spread)):
            means[h, k] /= total
    either = deaf
    for s in range(len(likelihoods)):
        either += likelihoods[s] * own_shares[s]
    for s in range(len(likelihoods)):
        likelihoods[s] *= own_shares[s] / either


@loops
def _share(
    own: Floats, starts: Ints, other: Floats, same_family: float, same_shape: float, shares: Floats
) -> None:
    unlike = 1.0
    for s in range(len(other)):
        unlike -= same_family * other[s]
    for f in range(len(starts) - 1):
        members, alike = range(np.uint64(starts[f]), np.uint64(starts[f + 1])), 0.0
        for s in members:
            alike += other[s]
        alike *= (same_family - same_shape) / (starts[f + 1] - starts[f])
        for s in members:
            shares[s] = same_shape * other[s] + alike + unlike * own[s]


@loops
def _flipping(whiten: Floats, flips: Floats, precision: float, nearby: Floats) -> float:
    """Add to `nearby` the full convolution of each latency's χ² with `_NEARBY`, and return its highest."""
    for t in range(len(flips)):
        white = 0.0
        for k in range(t + 1):  # the matrix is triangular
            white += whiten[t, k] * flips[k]
        for lag in range(len(_NEARBY)):
            nearby[np.uint64(t + lag)] += _NEARBY[lag] * white * white / precision
    highest = 0.0
    for t in range(len(nearby)):
        highest = max(highest, nearby[t])
    return highest
