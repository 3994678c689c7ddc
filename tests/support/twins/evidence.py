"""The kernels of dsp.evidence in plain NumPy, as their oracles."""

import numpy as np

from dsp.evidence.martingale import _LARGEST_SCORE
from dsp.evidence.shapes import AMPLITUDES_UV, FAMILY_REST_UV
from dsp.evidence.template import _LOG_SHARES
from dsp.evidence.whitening import _MEMORY_SLOTS, _SPAN, _SPIKE, ORDER
from dsp.types import Floats, Ints


def evidence_twin(
    rows: Floats, positions: Ints, template: Floats, first: int, n_positions: int
) -> tuple[Floats, Floats, Floats]:
    """In plain NumPy, with all rows scored: each row's log evidence, the contrast and its variance."""
    sweeps = np.lib.stride_tricks.sliding_window_view(rows, rows.shape[1] - n_positions + 1, axis=1)
    centred = sweeps - sweeps.mean(axis=1, keepdims=True)
    scores = np.exp(
        np.clip(centred[..., first : first + len(template)] @ template, -_LARGEST_SCORE, _LARGEST_SCORE)
    )
    drawn = np.arange(len(rows)), positions
    log_values = np.log(scores[drawn] / scores.mean(axis=1)).cumsum()
    return log_values, centred[drawn].sum(axis=0), sweeps.var(axis=1).sum(axis=0)


def template_twin(model, contrast: Floats, precision: float, hint: Floats) -> tuple[Floats, Floats]:
    """The same template in plain NumPy."""
    observed = model._from_contrast @ contrast
    rest = FAMILY_REST_UV[:, None] ** 2 * model._spread
    means = precision * AMPLITUDES_UV[:, None, None] * model._seen[:, None]
    variances = (precision * (1 + precision * rest))[:, None, None]
    log_weights = _LOG_SHARES[..., None] - 0.5 * (
        (observed - means) ** 2 / variances + np.log(variances)
    ).sum(3)
    weights = np.exp(log_weights - log_weights.max())
    likelihoods = weights.sum(axis=(1, 2))
    weights *= hint[:, None, None] / (hint @ likelihoods)
    left_over = np.einsum(
        "f,fas,fask->k", FAMILY_REST_UV**2, weights, (observed - means) * precision / variances
    )
    return np.r_[(AMPLITUDES_UV @ weights).ravel(), left_over] @ model._basis, likelihoods


def whiten_twin(slots_uv: Floats, taps: Floats) -> tuple[Floats, Floats]:
    """The rows and precisions that a new whitener gives with this filter, in plain NumPy."""
    n = slots_uv.shape[1]
    m = (n - ORDER) // _SPAN * _SPAN
    predict = np.array([np.convolve(taps, unit)[n - m : n] for unit in np.eye(n)]).T
    locked, weight, rows, precisions = np.zeros(n), 0.0, [], []
    for slot in slots_uv:
        errors = predict @ (slot - locked)
        levels = (errors**2).reshape(-1, _SPAN).mean(axis=1)
        level = levels.mean() + 1e-6
        for _ in range(3):
            level = np.minimum(levels, _SPIKE * level).mean() + 1e-6
        precision = np.repeat(1 / np.where(levels < _SPIKE * level, level, levels), _SPAN)
        rows.append(predict.T @ (errors * precision))
        precisions.append(precision.mean())
        weight = weight * (1 - 1 / _MEMORY_SLOTS) + 1 / level
        locked += (slot - locked) / (level * weight + 100)
    return np.array(rows), np.array(precisions)
