"""Learn an ear's templates from its earlier sweeps: the posterior mean of its response.

The response is taken to be one of the prior's shapes at one of its sizes, plus a smooth Gaussian rest.
In the coordinates where both the noise and that rest are diagonal, the posterior is closed-form.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from dsp.evidence.prior import Prior
from dsp.types import Floats, Ints
from wavefive_base.kernels import kernel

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


class FlatPrior:
    """A prior in the arrays that the kernel takes. `filtering` is the band-pass, as a matrix."""

    def __init__(self, prior: Prior, filtering: Floats) -> None:
        families, adaptations = prior.families, prior.adaptations
        self.prior = prior
        self.shapes = np.vstack([family.shapes for family in families]) @ filtering.T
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
        prior, by_shape = self.prior, other.shape_shares
        by_family = np.repeat(np.add.reduceat(by_shape, self.starts[:-1]) / self.counts, self.counts)
        alike = prior.same_shape * by_shape + (prior.same_family - prior.same_shape) * by_family
        return alike + (1 - alike.sum()) * self.shares


class TemplateModel:
    """The prior as seen through one whitening filter. It holds nothing of either ear."""

    def __init__(self, flat: FlatPrior, whitening: Floats, n_positions: int) -> None:
        self._flat = flat
        self._root = root = noise_root(whitening, len(flat.prior.rest), n_positions)
        rest = root.T @ flat.prior.rest
        spread, turn = np.linalg.eigh(rest @ rest.T)
        self._spread = np.maximum(spread, 0)
        self._whiten = np.linalg.inv(root)
        self._from_contrast = self._whiten.T @ turn
        self._to_rest = turn.T @ rest @ flat.prior.rest.T
        self._seen = flat.shapes @ (root @ turn)

    def believe(self, contrasts: Floats, precisions: Floats, shares: Floats) -> Belief:
        """The posterior, given each adaptation's summed contrast and precision, and each shape's share."""
        flat = self._flat
        means, rests, adaptation_shares, likelihoods, log_scale = _posterior(
            self._seen,
            flat.shapes,
            flat.starts,
            flat.sizes,
            flat.adaptation,
            self._spread,
            contrasts.dot(self._from_contrast),
            precisions,
            shares,
        )
        alone = likelihoods * flat.shares
        alone /= alone.sum() + flat.prior.other_deaf * math.exp(min(-log_scale, 300))
        return Belief(means + rests.dot(self._to_rest), adaptation_shares, alone)

    def clear_of(self, flips: Floats, precision: float) -> Floats:
        """1 at each latency, falling to 0 wherever the EEG flips with the stimulus's polarity.

        A brainstem's response does not flip, but a cochlear microphonic does, and may ring on into the
        response's window. Where the polarities are unequal some of it survives their cancelling, and would
        be learnt as a response. The part that flips is the larger, and so is known first.
        """
        squares = self._whiten.dot(flips) ** 2 / max(precision, 1e-12)
        return np.interp(np.convolve(squares, _NEARBY, "same"), _FLIPPING, (1, 0))

    def information(self, responses: Floats) -> Floats:
        """The squared detectability of each response (row) in one sweep of unit precision."""
        return (responses.dot(self._root) ** 2).sum(axis=-1)


def noise_root(whitening: Floats, n_samples: int, n_positions: int) -> Floats:
    """The Cholesky factor of a contrast's covariance, for one sweep of unit precision.

    That is the whitened noise's covariance, less the part common to all positions, which no draw reveals.
    """
    lags = np.pad(np.correlate(whitening, whitening, "full"), n_samples + n_positions)
    common = np.convolve(lags, np.bartlett(2 * n_positions + 1) / n_positions, "same")
    covariance = toeplitz((lags - common)[len(lags) // 2 :][:n_samples])
    return np.linalg.cholesky(covariance + 1e-9 * np.eye(n_samples))


@kernel(fastmath={"reassoc"})
def _posterior(
    seen: Floats,
    shapes: Floats,
    starts: Ints,
    sizes: Floats,
    adaptation: Ints,
    spread: Floats,
    observed: Floats,
    precisions: Floats,
    shares: Floats,
) -> tuple[Floats, Floats, Floats, Floats, float]:
    """For each adaptation the mean shape, the mean rest and the probability; then each shape's likelihood
    against no response, and the logarithm of the scale of those likelihoods."""
    n = seen.shape[1]
    discounts, weighted = np.empty((len(sizes), n)), np.empty(n)
    log_weights, top = np.empty((len(sizes), np.diff(starts).max())), -np.inf
    for g in range(len(sizes)):
        f, size, log_share, rest_uv = int(sizes[g, 0]), sizes[g, 1], sizes[g, 2], sizes[g, 3]
        contrast, precision = observed[adaptation[f]], precisions[adaptation[f]]
        discount, rest_fit, determinant, half = discounts[g], 0.0, 1.0, 0.5 * size * precision
        for k in range(n):
            rest = rest_uv**2 * spread[k]
            discount[k] = 1 / (1 + precision * rest)
            weighted[k] = contrast[k] * discount[k]
            rest_fit += contrast[k] * weighted[k] * rest
            determinant *= discount[k]
        log_share += 0.5 * (rest_fit + math.log(max(determinant, 1e-300)))
        for s in range(starts[f + 1] - starts[f]):
            fit, shape = 0.0, seen[starts[f] + s]
            for k in range(n):
                fit += shape[k] * (weighted[k] - half * discount[k] * shape[k])
            log_weights[g, s] = log_share + size * fit
            top = max(top, log_weights[g, s])
    means, rests, totals = np.zeros(observed.shape), np.zeros(observed.shape), np.zeros(len(observed))
    likelihoods, mean_sizes, mean_seen = np.zeros(len(seen)), np.zeros(len(seen)), np.empty(n)
    for g in range(len(sizes)):
        f, size, rest_uv = int(sizes[g, 0]), sizes[g, 1], sizes[g, 3]
        h, share = adaptation[f], 0.0
        mean_seen[:] = 0.0
        for s in range(starts[f], starts[f + 1]):
            if log_weights[g, s - starts[f]] - top > _NEGLIGIBLE_LOG:
                likelihood = math.exp(log_weights[g, s - starts[f]] - top)
                likelihoods[s] += likelihood
                share += shares[s] * likelihood
                mean, shape = shares[s] * likelihood * size, seen[s]
                mean_sizes[s] += mean
                for k in range(n):
                    mean_seen[k] += mean * shape[k]
        totals[h] += share
        for k in range(n):
            left_over = share * observed[h, k] - precisions[h] * mean_seen[k]
            rests[h, k] += rest_uv**2 * discounts[g, k] * left_over
    for f in range(len(adaptation)):
        mean_shape = means[adaptation[f]]
        for s in range(starts[f], starts[f + 1]):
            mean, shape = mean_sizes[s], shapes[s]
            for k in range(n):
                mean_shape[k] += mean * shape[k]
    total = totals.sum()
    return means / total, rests / total, totals / total, likelihoods, top
