"""One family of responses while it is being fitted: what ears say of it, and the better family that follows.

An ear's response is the family's shape at some place (a latency and a stretch) and size, plus a smooth rest.
Places and sizes lie on fixed grids.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from dsp.evidence.learnt import SHAPE_TIME_MS, placings
from dsp.evidence.prior import TIME_MS, Adaptation
from dsp.types import Floats
from workstation.learning.likelihood import Ears, Likelihood
from workstation.learning.summary import ADAPTATIONS

_LATENCIES_MS, _STRETCHES = (
    grid.ravel() for grid in np.meshgrid(np.arange(25, 76) / 5, np.arange(-3, 4) * 0.085, indexing="ij")
)
_SIZES_UV = (0.06 * 1.4 ** np.arange(10)).astype(np.float32)
_UNLIKELY_PLACE = 5.5
"""Places whose log probability is this far below the best are not tried."""


@dataclass(frozen=True)
class Kind:
    """The stretch and the size are logarithms. The defaults are where a fit starts."""

    shape: Floats
    latency_ms: float = 9.3
    latency_sd_ms: float = 1.8
    stretch_sd: float = 0.1
    size: float = math.log(0.27)
    size_sd: float = 0.4
    rest: float = 0.3
    adaptation: int = ADAPTATIONS.index(Adaptation(8.0, 1.75))


def first_kind() -> Kind:
    """A peak and a broader trough."""
    peak, trough = np.exp(-((SHAPE_TIME_MS / 0.9) ** 2)), np.exp(-(((SHAPE_TIME_MS - 2) / 1.5) ** 2))
    return Kind(0.6 * peak - 0.4 * trough)


def halves(kind: Kind, rng: np.random.Generator) -> list[Kind]:
    """Two that differ a little in shape and in latency."""
    nudge = 0.25 * rng.multivariate_normal(np.zeros(len(kind.shape)), _shape_covariance(), method="eigh")
    later_ms = 0.3 * kind.latency_sd_ms
    return [
        replace(kind, shape=kind.shape + sign * nudge, latency_ms=kind.latency_ms + sign * later_ms)
        for sign in (-1, 1)
    ]


class Sums(NamedTuple):
    """Over ears, each weighted by how far it belongs to the kind."""

    pulls: Floats
    """For each place: the likelihood's slope against the response."""
    places: Floats
    """For each place: the sum of weights."""
    curvature: Floats
    rest: Floats
    """The power found beyond the shape, and what noise and the present rest would give."""
    adaptations: Floats
    """The expected log likelihood under each."""


class Posterior:
    """Of a lot of ears, were each of this kind. `slopes` are of the latency and the log size against age."""

    def __init__(self, kind: Kind, ears: Ears, slopes: Floats) -> None:
        later_ms, larger = np.outer(slopes, ears.older)[:, :, None]
        late = (_LATENCIES_MS - kind.latency_ms - later_ms) / kind.latency_sd_ms
        log_places = _log_normal(late**2 + (_STRETCHES / kind.stretch_sd) ** 2)
        log_sizes = _log_normal(((np.log(_SIZES_UV) - kind.size - larger) / kind.size_sd) ** 2)
        self._ears = ears
        self._near = np.flatnonzero(log_places.max(axis=0) > log_places.max() - _UNLIKELY_PLACE)
        self._log_places = log_places[:, self._near]
        responses = _placings()[self._near] @ kind.shape.astype(np.float32)
        self._found = Likelihood(ears, responses, _SIZES_UV, kind.rest * _SIZES_UV, kind.adaptation)
        joint = self._found.log + log_sizes[:, :, None] + self._log_places[:, None]
        top = joint.max(axis=(1, 2), keepdims=True)
        chances = np.exp(np.maximum(joint - top, -30))  # smaller ones would be subnormal, which is slow
        total = chances.sum(axis=(1, 2), keepdims=True)
        self.log_likelihoods = (top + np.log(total)).ravel()
        self._chances = chances / total
        """(ears, sizes, places)."""

    def same_place(self, first: np.ndarray) -> Floats:
        """For each of these ears and the next: how much better one place explains both than two do."""
        places, usual = self._chances.sum(axis=1), np.maximum(np.exp(self._log_places[first]), 1e-4)
        return (places[first] * places[first + 1] / usual).sum(axis=1)

    def moments(self) -> Floats:
        """For each ear: its expected latency, log size, their squares and the squared stretch."""
        places, sizes = self._chances.sum(axis=1), self._chances.sum(axis=2)
        latencies, log_sizes = _LATENCIES_MS[self._near], np.log(_SIZES_UV)
        return np.c_[
            places @ latencies,
            sizes @ log_sizes,
            places @ latencies**2,
            sizes @ log_sizes**2,
            places @ _STRETCHES[self._near] ** 2,
        ]

    def sums(self, weights: Floats) -> Sums:
        ears, found, size = self._ears, self._found, _SIZES_UV[:, None]
        contrast, precision, discount, rest = found.contrast, found.precision, found.discount, found.rest
        chances = self._chances * weights.astype(np.float32)[:, None, None]
        counts = chances.sum(axis=2, keepdims=True)
        seen, squares = size * (chances @ found.seen), size**2 * (chances @ found.squares)

        firmness = size**2 * precision * discount
        slopes = chances.mT @ (size * discount * contrast) - (chances.mT @ firmness) * found.seen
        pulls, places = np.zeros((len(_LATENCIES_MS), len(TIME_MS))), np.zeros(len(_LATENCIES_MS))
        pulls[self._near], places[self._near] = (slopes @ ears.view.mT).sum(axis=0), chances.sum(axis=(0, 1))
        curvature = ((ears.view * (counts * firmness).sum(axis=1)[:, None]) @ ears.view.mT).sum(axis=0)

        left_over = counts * contrast**2 - 2 * precision * contrast * seen + precision**2 * squares
        powers = (rest * discount**2 * left_over).sum(), (rest * discount * precision * counts).sum()

        # Each adaptation has its own contrast. Their precisions are so alike that one discount serves all.
        fits = ears.contrasts @ (discount * seen).sum(axis=1)[:, :, None]
        fits += 0.5 * ears.contrasts**2 @ (counts * discount * rest).sum(axis=1)[:, :, None]
        of_rest = 2 * contrast * seen + rest * counts * contrast**2 - precision * squares
        costs = (discount * (squares + rest * (counts + discount * of_rest))).sum(axis=(1, 2))
        adaptations = fits.sum(axis=(0, 2), dtype=float) - 0.5 * costs @ ears.precisions
        return Sums(pulls, places, curvature, np.array(powers), adaptations)


def improved(kind: Kind, sums: Sums, moments: Floats, weights: Floats, by_age: Floats) -> Kind:
    """`by_age` is the part of each ear's latency and log size that its age explains."""
    weights, values, squares = weights / weights.sum(), moments[:, :2], moments[:, 2:4]
    latency_ms, size = means = weights @ (values - by_age)
    variances = weights @ (squares - 2 * values * by_age + by_age**2) - means**2
    latency_sd_ms, size_sd = np.sqrt(np.clip(variances, (0.15**2, 0.2**2), (2.5**2, 0.8**2)))
    shape = _newton_step(kind.shape, sums)
    span = max(float(np.ptp(shape)), 1e-9)
    return Kind(
        shape / span,
        float(latency_ms),
        float(latency_sd_ms),
        float(np.clip(np.sqrt(weights @ moments[:, 4]), 0.03, 0.25)),
        float(np.clip(size + math.log(span), math.log(0.06), math.log(1.5))),
        float(size_sd),
        float(np.clip(kind.rest * (sums.rest[0] + 1e-9) / (sums.rest[1] + 1e-9) / span, 0.02, 0.6)),
        int(sums.adaptations.argmax()),
    )


def _newton_step(shape: Floats, sums: Sums) -> Floats:
    near = np.flatnonzero(sums.places)
    placed, shares = _placings()[near], (sums.places[near] / sums.places.sum()).astype(np.float32)
    curved = sums.curvature @ placed * shares[:, None, None]
    curvature, usual = np.tensordot(placed, curved, ((0, 1), (0, 1))), _shape_covariance()
    pull = np.tensordot(sums.pulls[near].astype(np.float32), placed, 2) + curvature @ shape
    smooth = usual @ np.linalg.solve(np.eye(len(usual)) + curvature @ usual, pull)
    # Smoothing shrinks the shape too, which would make faint responses look fainter still.
    return smooth * (smooth @ pull) / max(smooth @ curvature @ smooth, 1e-30)


def _log_normal(squared_deviations: Floats) -> Floats:
    """Each row's log probabilities, which sum to 1 over the grid."""
    logs = -0.5 * (squared_deviations - squared_deviations.min(axis=1, keepdims=True))
    return (logs - np.log(np.exp(logs).sum(axis=1, keepdims=True))).astype(np.float32)


@cache
def _placings() -> Floats:
    return placings(_LATENCIES_MS, _STRETCHES).astype(np.float32)


@cache
def _shape_covariance() -> Floats:
    """What is believed of a shape beforehand: it is smooth, and dies away at both ends."""
    apart_ms = SHAPE_TIME_MS[:, None] - SHAPE_TIME_MS
    envelope = np.interp(SHAPE_TIME_MS, [-8, -3, 5, 10], [0, 1, 1, 0])
    smooth = sum(
        rms**2 * np.exp(-0.5 * (apart_ms / width_ms) ** 2)
        for rms, width_ms in ((0.08, 0.45), (0.15, 1), (0.2, 2.5))
    )
    return envelope[:, None] * smooth * envelope
