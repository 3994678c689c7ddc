"""Learn an ear's template from its earlier sweeps: the posterior mean of its response.

The response is taken to be one of the prior's shapes at one of its amplitudes, plus a smooth Gaussian
rest. In the coordinates where both the noise and that rest are diagonal, the posterior is closed-form.
"""

import numpy as np
from scipy.linalg import toeplitz

from dsp.evidence.shapes import AMPLITUDE_SHARES, AMPLITUDES_UV, FAMILY_REST_UV, FAMILY_SHARES, Prior
from dsp.types import Floats

_LOG_SHARES = np.log(FAMILY_SHARES[:, None] * AMPLITUDE_SHARES)
_POWERS = np.stack([AMPLITUDES_UV, -0.5 * AMPLITUDES_UV**2], axis=1)


class TemplateModel:
    """The prior as seen through one whitening filter. It holds nothing of either ear."""

    def __init__(self, prior: Prior, whitening: Floats, n_positions: int) -> None:
        n = len(prior.rest)
        # What a sweep of unit precision tells: the whitened noise's covariance, less the part common to
        # all candidate positions, which no draw can reveal.
        lags = np.pad(np.correlate(whitening, whitening, "full"), n + n_positions)
        common = np.convolve(lags, np.bartlett(2 * n_positions + 1) / n_positions, "same")
        root = np.linalg.cholesky(toeplitz((lags - common)[len(lags) // 2 :][:n]) + 1e-9 * np.eye(n))
        rest = root.T @ prior.rest
        spread, turn = np.linalg.eigh(rest @ rest.T)
        self._rest = FAMILY_REST_UV[:, None] ** 2 * np.maximum(spread, 0)
        self._from_contrast = np.linalg.solve(root.T, turn).T
        self._to_rest = prior.rest @ rest.T @ turn
        self._shapes = prior.shapes.reshape(-1, n)
        seen = prior.shapes @ (root @ turn)
        self._seen = np.stack([seen, seen**2], axis=1)
        self.unit_information = float(np.median(self._seen[:, 1].sum(axis=2)))
        """The squared detectability of a typical 1 µV response in one sweep of unit precision."""

    def template(self, contrast: Floats, precision: float) -> Floats:
        """The template, given the summed contrasts (drawn position less the mean) and summed precision."""
        observed = self._from_contrast @ contrast
        discount = 1 / (1 + precision * self._rest)
        against = np.stack([observed * discount, precision * discount], axis=1)
        fits = (self._seen @ against[..., None])[..., 0]
        rest_fits = 0.5 * (observed**2 * self._rest * discount + np.log(discount)).sum(axis=1)
        log_weights = _POWERS @ fits + (_LOG_SHARES + rest_fits[:, None])[..., None]
        weights = np.exp(np.maximum(log_weights - log_weights.max(), -60))
        shares = weights.sum(axis=(1, 2))
        mix = AMPLITUDES_UV @ weights
        left_over = shares[:, None] * observed - precision * (mix[:, None] @ self._seen[:, 0])[:, 0]
        rest = self._to_rest @ (FAMILY_REST_UV**2 @ (left_over * discount))
        return (mix.ravel() @ self._shapes + rest) / shares.sum()
