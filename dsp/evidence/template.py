"""Learn an ear's template from its earlier sweeps: the posterior mean of its response.

The response is taken to be one of the prior's shapes at one of its amplitudes, plus a smooth Gaussian
rest. In the coordinates where both the noise and that rest are diagonal, the posterior is closed-form.
"""

import numpy as np
from scipy.linalg import toeplitz

from dsp.evidence.shapes import AMPLITUDE_SHARES, AMPLITUDES_UV, Prior
from dsp.types import Floats

_LOG_SHARES = np.log(AMPLITUDE_SHARES)[:, None]
_POWERS = np.stack([AMPLITUDES_UV, -0.5 * AMPLITUDES_UV**2], axis=1)
_COORDINATES = 28


class TemplateModel:
    """The prior as seen through one whitening filter. It holds nothing of either ear."""

    def __init__(self, prior: Prior, whitening: Floats, n_positions: int) -> None:
        n = prior.shapes.shape[1]
        # What a sweep of unit precision tells: the whitened noise's covariance, less the part common to
        # all candidate positions, which no draw can reveal.
        lags = np.pad(np.correlate(whitening, whitening, "full"), n + n_positions)
        common = np.convolve(lags, np.bartlett(2 * n_positions + 1) / n_positions, "same")
        information = toeplitz((lags - common)[len(lags) // 2 :][:n])
        values, vectors = np.linalg.eigh(information)
        values = np.maximum(values, 1e-9 * values[-1])
        root = vectors * np.sqrt(values)
        turn, spread, _ = np.linalg.svd(root.T @ prior.rest)
        self._rest = spread**2
        self._from_contrast = turn.T @ (vectors / np.sqrt(values)).T
        self._to_rest = prior.rest @ (prior.rest.T @ root @ turn)
        self._shapes = prior.shapes
        self._seen = prior.shapes @ root @ turn
        self._seen_squared = self._seen**2
        self.unit_information = float(np.median(self._seen_squared.sum(axis=1)))
        """The squared detectability of a typical 1 µV response in one sweep of unit precision."""

    def template(self, contrast: Floats, precision: float) -> Floats:
        """The template, given the summed contrasts (drawn position less the mean) and summed precision."""
        observed = self._from_contrast @ contrast
        discount = 1 / (1 + precision * self._rest)
        fits = np.array([self._seen @ (observed * discount), self._seen_squared @ (precision * discount)])
        log_weights = _POWERS @ fits + _LOG_SHARES
        weights = np.exp(log_weights - log_weights.max())
        mix = AMPLITUDES_UV @ weights / weights.sum()
        return mix @ self._shapes + self._to_rest @ ((observed - precision * (mix @ self._seen)) * discount)
