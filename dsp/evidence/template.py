"""Learn an ear's template from its earlier sweeps: the posterior mean of its response.

The response is taken to be one of the prior's shapes at one of its amplitudes, plus a smooth Gaussian
rest. In the coordinates where both the noise and that rest are diagonal, the posterior is closed-form.
"""

import math

import numpy as np
from scipy.linalg import toeplitz

from dsp.evidence.shapes import AMPLITUDE_SHARES, AMPLITUDES_UV, FAMILY_REST_UV, Prior
from dsp.types import Floats
from wavefive_base.kernels import kernel

_LOG_SHARES = np.log(AMPLITUDE_SHARES)
_NEGLIGIBLE_LOG = -14.0


class TemplateModel:
    """The prior as seen through one whitening filter. It holds nothing of either ear."""

    def __init__(self, prior: Prior, whitening: Floats, n_positions: int) -> None:
        n = len(prior.rest)
        # What a sweep of unit precision tells: the whitened noise's covariance, less the part common to
        # all candidate positions, which no draw can reveal.
        lags = np.pad(np.correlate(whitening, whitening, "full"), n + n_positions)
        common = np.convolve(lags, np.bartlett(2 * n_positions + 1) / n_positions, "same")
        root = np.linalg.cholesky(toeplitz((lags - common)[len(lags) // 2 :][:n]) + 1e-9 * np.eye(n))
        self._root = root
        self._decorrelate = np.linalg.inv(root) * root[0, 0]
        rest = root.T @ prior.rest
        spread, turn = np.linalg.eigh(rest @ rest.T)
        self._spread = np.maximum(spread, 0)
        self._from_contrast = np.ascontiguousarray(turn.T @ self._decorrelate / root[0, 0])
        # A template is the mean shape plus the mean rest: one product with these stacked rows.
        self._basis = np.vstack([prior.shapes.reshape(-1, n), turn.T @ rest @ prior.rest.T])
        self._seen = prior.shapes @ (root @ turn)
        self.unit_information = float(np.median((self._seen**2).sum(axis=2)))
        """The squared detectability of a typical 1 µV response in one sweep of unit precision."""

    def template(self, contrast: Floats, precision: float, hint: Floats) -> tuple[Floats, Floats]:
        """The template, given the summed contrasts (drawn position less the mean) and summed precision.

        `hint` is each family's prior share. Also returns how likely this ear alone makes each family.
        """
        observed = self._from_contrast.dot(contrast)
        means, likelihoods = _posterior(self._seen, self._spread, observed, precision, hint)
        return means.dot(self._basis), likelihoods

    def information(self, template: Floats) -> float:
        """The squared detectability of a response like this in one sweep of unit precision."""
        white = template.dot(self._root)
        return float(white.dot(white))

    def excess(self, contrast: Floats, variance: Floats) -> float:
        """χ² per degree of freedom of a stretch of contrast: about 1 unless something follows the draws."""
        white = self._decorrelate[: len(contrast), : len(contrast)].dot(contrast)
        return float(white.dot(white) / variance.sum())


@kernel(fastmath={"reassoc"})
def _posterior(
    seen: Floats, spread: Floats, observed: Floats, precision: float, hint: Floats
) -> tuple[Floats, Floats]:
    """The posterior mean amplitude of every shape, followed by that of every coordinate of the rest."""
    n_families, n_shapes, n = seen.shape
    discounts = np.empty((n_families, n))
    log_weights, top = np.empty((n_families, n_shapes, len(AMPLITUDES_UV))), -np.inf
    for f in range(n_families):
        discount, rest_fit, determinant = discounts[f], 0.0, 1.0
        for k in range(n):
            rest = FAMILY_REST_UV[f] ** 2 * spread[k]
            discount[k] = 1 / (1 + precision * rest)
            rest_fit += observed[k] ** 2 * rest * discount[k]
            determinant *= discount[k]
        rest_fit = 0.5 * (rest_fit + math.log(max(determinant, 1e-300)))
        for s in range(n_shapes):
            fit, energy = 0.0, 0.0
            for k in range(n):
                weighted = seen[f, s, k] * discount[k]
                fit += weighted * observed[k]
                energy += weighted * seen[f, s, k]
            for a, size in enumerate(AMPLITUDES_UV):
                log_weights[f, s, a] = (
                    _LOG_SHARES[a] + rest_fit + size * (fit - 0.5 * size * precision * energy)
                )
                top = max(top, log_weights[f, s, a])
    means, mean_seen, total = np.zeros(n_families * n_shapes + n), np.empty(n), 0.0
    likelihoods = np.zeros(n_families)
    for f in range(n_families):
        mean_seen[:], share = 0.0, 0.0
        for s in range(n_shapes):
            mean = 0.0
            for a, size in enumerate(AMPLITUDES_UV):
                if log_weights[f, s, a] - top > _NEGLIGIBLE_LOG:
                    weight = math.exp(log_weights[f, s, a] - top)
                    likelihoods[f] += weight
                    share += hint[f] * weight
                    mean += hint[f] * weight * size
            means[f * n_shapes + s] = mean
            for k in range(n):
                mean_seen[k] += mean * seen[f, s, k]
        total += share
        for k in range(n):
            left_over = share * observed[k] - precision * mean_seen[k]
            means[n_families * n_shapes + k] += FAMILY_REST_UV[f] ** 2 * discounts[f, k] * left_over
    for k in range(len(means)):
        means[k] /= total
    return means, likelihoods
