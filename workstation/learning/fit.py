"""Estimate a population's responses from its ears' summaries, by expectation-maximisation.

An ear is deaf, or as the shipped prior expects, or odd, or of one of a few learnt families. In a family its
response is the family's shape at some latency, stretch and size, plus a smooth rest. None of that is known of
any one ear, so each counts towards every possibility by its posterior probability, passed or not.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from device.recording.prior import MAX_FAMILIES
from dsp.evidence.learnt import SHAPE_TIME_MS, placings
from dsp.evidence.prior import TIME_MS
from dsp.types import Floats
from workstation.learning.likelihood import EARS_AT_ONCE, Ears, Likelihood, stacked
from workstation.learning.summary import ADAPTATIONS, PARTS, Baby

LEAST_BABIES = 12
"""A family is the mean of at least this many babies, so that no one baby can be read from it."""
_LATENCIES_MS, _STRETCHES = (
    grid.ravel() for grid in np.meshgrid(np.arange(25, 76) / 5, np.arange(-3, 4) * 0.085, indexing="ij")
)
_SIZES_UV = (0.06 * 1.4 ** np.arange(10)).astype(np.float32)
_ODD_RESTS_UV = np.array([0.1, 0.3, 1, 3], np.float32)
_DEAF, _ODD, _SHIPPED, _FIXED = range(4)
_PLAINEST = 120.0
"""An ear's weight falls once its squared detectability passes this, which is four times that of most."""
_GAIN_FOR_A_FAMILY = 30.0
"""In log likelihood: about one for each free value in its shape, which noise alone would give half of."""
_ROUNDS, _SETTLED = 30, 0.002
_LEAST_AGED_BABIES = 25


@dataclass(frozen=True)
class Kind:
    """A family while it is being fitted. The stretch and the size are logarithms."""

    shape: Floats
    latency_ms: float = 9.3
    latency_sd_ms: float = 1.8
    stretch_sd: float = 0.1
    size: float = math.log(0.27)
    size_sd: float = 0.4
    rest: float = 0.3
    adaptation: int = ADAPTATIONS.index(PARTS.detector.prior().families[2].adaptation)


@dataclass(frozen=True)
class Population:
    kinds: tuple[Kind, ...]
    shares: Floats
    """Of deaf, odd and shipped ears, then of each kind."""
    latency_ms_per_week: float = 0.0
    log_size_per_week: float = 0.0


class _Posterior(NamedTuple):
    """What the ears say of one kind. Sums are weighted by how far each ear belongs to it."""

    means: Floats
    """For each ear: its latency, log size, their squares and the squared stretch."""
    pulls: Floats
    """For each place on the grid: the likelihood's slope against the response, and the sum of weights."""
    places: Floats
    curvature: Floats
    rest: Floats
    """The power found beyond the shape, and what noise and the present rest would give."""
    adaptations: Floats


class Fit:
    """`population` is the estimate, or None if no family can be found that enough babies belong to."""

    def __init__(self, babies: list[Baby]) -> None:
        self._baby = np.repeat(np.arange(len(babies)), [len(baby.ears) for baby in babies])
        ages = np.array([baby.weeks for baby in babies], float)
        known = ages[~np.isnan(ages)]
        self.ages = None
        """Their mean and standard deviation, if enough are known and they differ."""
        if len(known) >= _LEAST_AGED_BABIES and known.std() > 0.5:
            self.ages = float(known.mean()), float(known.std())
        self._lots = stacked(babies, self.ages[0] if self.ages else None)
        self._fixed = [_fixed_likelihoods(lot) for lot in self._lots]

    def population(self) -> Population | None:
        """Families are halved for as long as that pays. None if no family has enough babies."""
        start = Population((Kind(_usual_shape()),), np.array([0.05, 0.01, 0.04, 0.9]))
        best, score = self._settle(start)
        rng = np.random.default_rng(0)
        while best and len(best.kinds) < MAX_FAMILIES:
            more, higher = self._settle(_halved(best, rng))
            added = len(more.kinds) - len(best.kinds) if more else 0
            if added <= 0 or higher < score + added * _GAIN_FOR_A_FAMILY:
                break
            best, score = more, higher
        return best

    def alikeness(self, population: Population) -> tuple[float, float]:
        """The chances that a baby's second ear is of the first one's family, and has its response too."""
        rows = []
        for number, ears in enumerate(self._lots):
            logs, parts = self._weigh(population, number)
            first = np.flatnonzero(np.diff(self._baby[number * EARS_AT_ONCE :][: len(logs)]) == 0)
            shares = population.shares / population.shares[_SHIPPED:].sum()
            belongs = np.exp(logs[:, _SHIPPED:] - logsumexp(logs[:, _SHIPPED:], axis=1, keepdims=True))
            family = belongs[first] * belongs[first + 1] / shares[_SHIPPED:]
            shape = family.copy()
            for k, (near, _, chances) in enumerate(parts, 1):
                places = chances.sum(axis=1)
                usual = np.exp(_log_places(population.kinds[k - 1], population, ears.older[first]))[:, near]
                shape[:, k] *= (places[first] * places[first + 1] / np.maximum(usual, 1e-4)).sum(axis=1)
            responds = -np.expm1(logs[:, _DEAF] - logsumexp(logs, axis=1))
            rows.append(np.c_[family.sum(axis=1), shape.sum(axis=1), responds[first] * responds[first + 1]])
        family, shape, both = np.vstack(rows).T
        steps = np.arange(20) / 20
        return max(
            ((float(same), float(very)) for same in steps for very in steps if very <= same),
            key=lambda pair: both @ np.log(1 - pair[0] + (pair[0] - pair[1]) * family + pair[1] * shape),
        )

    def _settle(self, population: Population) -> tuple[Population | None, float]:
        score, rounds = -math.inf, 0
        while True:
            better, higher, babies = self._round(population)
            rounds += 1
            if rounds < _ROUNDS and (rounds < 10 or abs(higher - score) > _SETTLED * len(self._baby)):
                population, score = better, higher
            elif babies.min() >= LEAST_BABIES:
                return population, higher
            elif len(babies) == 1:
                return None, -math.inf
            else:
                least = int(babies.argmin())
                kinds, shares = better.kinds, np.delete(better.shares, _FIXED + least)
                population = replace(better, kinds=kinds[:least] + kinds[least + 1 :], shares=shares)
                rounds = _ROUNDS - 6

    def _weigh(
        self, population: Population, number: int
    ) -> tuple[Floats, list[tuple[np.ndarray, Likelihood, Floats]]]:
        """For one lot: its log likelihoods, and for each kind the chances of each size and place."""
        ears, logs, parts = self._lots[number], [self._fixed[number]], []
        for kind in population.kinds:
            log_places = _log_places(kind, population, ears.older)
            near = np.flatnonzero(log_places.max(axis=0) > log_places.max() - 5.5)
            responses = _placings()[near] @ kind.shape.astype(np.float32)
            found = Likelihood(ears, responses, _SIZES_UV, kind.rest * _SIZES_UV, kind.adaptation)
            size = kind.size + population.log_size_per_week * ears.older[:, None]
            log_sizes = _normalised(-0.5 * ((np.log(_SIZES_UV) - size) / kind.size_sd) ** 2)
            joint = found.log + log_sizes[:, :, None] + log_places[:, None, near]
            top = joint.max(axis=(1, 2), keepdims=True)
            chances = np.exp(np.maximum(joint - top, -30))
            total = chances.sum(axis=(1, 2), keepdims=True)
            logs.append((top + np.log(total))[:, 0])
            parts.append((near, found, chances / total))
        return np.hstack(logs) + np.log(population.shares / population.shares.sum()), parts

    def _round(self, population: Population) -> tuple[Population, float, Floats]:
        """A better population, this one's log likelihood, and the number of babies in each kind."""
        score, belongings, weightings, lots = 0.0, [], [], []
        for number, ears in enumerate(self._lots):
            logs, parts = self._weigh(population, number)
            totals = logsumexp(logs, axis=1, keepdims=True)
            belongs = np.exp(np.maximum(logs - totals, -30))
            weights = belongs[:, _FIXED:] * _PLAINEST / np.maximum(2 * totals, _PLAINEST)
            lots.append([_posterior(ears, *part, weights[:, k]) for k, part in enumerate(parts)])
            score += float(totals.sum())
            belongings.append(belongs)
            weightings.append(weights)
        belongs, weights = np.vstack(belongings), np.vstack(weightings)
        posteriors = [
            _Posterior(
                np.vstack([lot.means for lot in own]),
                *(np.sum(part, axis=0) for part in list(zip(*own, strict=True))[1:]),
            )
            for own in zip(*lots, strict=True)
        ]
        older = np.concatenate([ears.older for ears in self._lots])
        slopes = _slopes(older, weights, posteriors)
        kinds = tuple(
            _improved(kind, posterior, own / own.sum(), np.outer(older, slopes))
            for kind, posterior, own in zip(population.kinds, posteriors, weights.T, strict=True)
        )
        babies = np.array([np.minimum(np.bincount(self._baby, own), 1).sum() for own in weights.T])
        shares = (belongs.sum(axis=0) + 0.5) / (len(belongs) + 0.5 * belongs.shape[1])
        return Population(kinds, shares, *slopes), score, babies


def _fixed_likelihoods(ears: Ears) -> Floats:
    """(ears, 3): of a deaf ear, of one unlike any other, and under the shipped prior."""
    odd = Likelihood(ears, np.zeros((1, len(TIME_MS))), _ODD_RESTS_UV, _ODD_RESTS_UV, 0).log
    shipped = []
    for family in PARTS.detector.prior().families:
        sizes, rests = np.array(family.sizes_uv), np.array(family.rests_uv)
        found = Likelihood(ears, family.shapes, sizes, rests, ADAPTATIONS.index(family.adaptation))
        shares = family.share / len(family.shapes) * np.array(family.size_shares)[:, None]
        shipped.append(logsumexp(found.log + np.log(shares), axis=(1, 2)))
    return np.c_[
        np.zeros(len(odd)), logsumexp(odd, axis=(1, 2), b=1 / odd.shape[1]), logsumexp(shipped, axis=0)
    ]


def _posterior(
    ears: Ears, near: np.ndarray, found: Likelihood, chances: Floats, weights: Floats
) -> _Posterior:
    places, sizes = chances.sum(axis=1), chances.sum(axis=2)
    latencies, log_sizes = _LATENCIES_MS[near], np.log(_SIZES_UV)
    means = np.c_[
        places @ latencies,
        sizes @ log_sizes,
        places @ latencies**2,
        sizes @ log_sizes**2,
        places @ _STRETCHES[near] ** 2,
    ]
    chances = chances * weights.astype(np.float32)[:, None, None]
    size, contrast, precision, discount = _SIZES_UV[:, None], found.contrast, found.precision, found.discount
    counts = chances.sum(axis=2, keepdims=True)
    seen, squares = size * (chances @ found.seen), size**2 * (chances @ found.squares)

    firmness = size**2 * precision * discount
    slopes = chances.mT @ (size * discount * contrast) - (chances.mT @ firmness) * found.seen
    pulls, totals = np.zeros((len(_LATENCIES_MS), len(TIME_MS))), np.zeros(len(_LATENCIES_MS))
    pulls[near], totals[near] = (slopes @ ears.view.mT).sum(axis=0), chances.sum(axis=(0, 1))
    curvature = ((ears.view * (counts * firmness).sum(axis=1)[:, None]) @ ears.view.mT).sum(axis=0)

    left_over = counts * contrast**2 - 2 * precision * contrast * seen + precision**2 * squares
    rest = [(found.rest * discount**2 * left_over).sum(), (found.rest * discount * precision * counts).sum()]

    # Each adaptation has a contrast of its own. Their precisions are so alike that one discount serves all.
    fits = ears.contrasts @ (discount * seen).sum(axis=1)[:, :, None]
    fits += 0.5 * ears.contrasts**2 @ (counts * discount * found.rest).sum(axis=1)[:, :, None]
    cost = (discount * (squares + counts * found.rest)).sum(axis=(1, 2))
    cost += (discount**2 * found.rest * (2 * contrast * seen + found.rest * counts * contrast**2)).sum(
        axis=(1, 2)
    )
    cost -= (discount**2 * found.rest * precision * squares).sum(axis=(1, 2))
    adaptations = fits.sum(axis=(0, 2), dtype=float) - 0.5 * cost @ ears.precisions
    return _Posterior(means, pulls, totals, curvature, np.array(rest), adaptations)


def _slopes(older: Floats, weights: Floats, posteriors: list[_Posterior]) -> Floats:
    """Of the latency and the log size against age, within the kinds, and shrunk a little towards none."""
    products, squares = np.zeros(2), 20.0
    for own, posterior in zip(weights.T, posteriors, strict=True):
        apart = older - np.average(older, weights=own)
        products += (own * apart) @ posterior.means[:, :2]
        squares += own @ apart**2
    return np.clip(products / squares, (-0.4, -0.08), (0.4, 0.08))


def _improved(kind: Kind, posterior: _Posterior, weights: Floats, by_age: Floats) -> Kind:
    """One Newton step for the shape, and the best values of the rest."""
    values, squares = posterior.means[:, :2], posterior.means[:, 2:4]
    latency_ms, size = means = weights @ (values - by_age)
    variances = weights @ (squares - 2 * values * by_age + by_age**2) - means**2
    latency_sd_ms, size_sd = np.sqrt(np.clip(variances, (0.15**2, 0.2**2), (2.5**2, 0.8**2)))

    near = np.flatnonzero(posterior.places)
    placed, places = _placings()[near], posterior.places[near]
    slope = np.tensordot(posterior.pulls[near].astype(np.float32), placed, 2)
    curved = posterior.curvature @ placed * (places / places.sum()).astype(np.float32)[:, None, None]
    curvature, usual = np.tensordot(placed, curved, ((0, 1), (0, 1))), _shape_covariance()
    pull = slope + curvature @ kind.shape
    shape = usual @ np.linalg.solve(np.eye(len(usual)) + curvature @ usual, pull)
    # Smoothing shrinks the shape too, which would make faint responses look fainter still.
    shape *= shape @ pull / max(shape @ curvature @ shape, 1e-30)
    span = max(float(np.ptp(shape)), 1e-9)
    return Kind(
        shape / span,
        float(latency_ms),
        float(latency_sd_ms),
        float(np.clip(np.sqrt(weights @ posterior.means[:, 4]), 0.03, 0.25)),
        float(np.clip(size + math.log(span), math.log(0.06), math.log(1.5))),
        float(size_sd),
        float(np.clip(kind.rest * (posterior.rest[0] + 1e-9) / (posterior.rest[1] + 1e-9) / span, 0.02, 0.6)),
        int(posterior.adaptations.argmax()),
    )


def _halved(population: Population, rng: np.random.Generator) -> Population:
    """The largest kinds are split in two, which differ a little in shape and in latency."""
    kinds, shares = list(population.kinds), list(population.shares[_FIXED:])
    for k in np.argsort(shares)[::-1][: MAX_FAMILIES - len(kinds)]:
        kind = kinds[k]
        nudge = 0.25 * rng.multivariate_normal(np.zeros(len(kind.shape)), _shape_covariance(), method="eigh")
        kinds[k], other = (
            replace(
                kind,
                shape=kind.shape + sign * nudge,
                latency_ms=kind.latency_ms + sign * 0.3 * kind.latency_sd_ms,
            )
            for sign in (-1, 1)
        )
        shares[k] /= 2
        kinds.append(other)
        shares.append(shares[k])
    return replace(population, kinds=tuple(kinds), shares=np.r_[population.shares[:_FIXED], shares])


def _log_places(kind: Kind, population: Population, older: Floats) -> Floats:
    latency_ms = kind.latency_ms + population.latency_ms_per_week * older[:, None]
    apart = ((_LATENCIES_MS - latency_ms) / kind.latency_sd_ms) ** 2 + (_STRETCHES / kind.stretch_sd) ** 2
    return _normalised(-0.5 * apart)


def _normalised(logs: Floats) -> Floats:
    logs = logs - logs.max(axis=1, keepdims=True)
    return (logs - np.log(np.exp(logs).sum(axis=1, keepdims=True))).astype(np.float32)


def _usual_shape() -> Floats:
    """A peak and a broader trough, from which the fit starts."""
    return 0.6 * np.exp(-((SHAPE_TIME_MS / 0.9) ** 2)) - 0.4 * np.exp(-(((SHAPE_TIME_MS - 2) / 1.5) ** 2))


@cache
def _placings() -> Floats:
    return placings(_LATENCIES_MS, _STRETCHES).astype(np.float32)


@cache
def _shape_covariance() -> Floats:
    """What is believed of a shape beforehand: it is smooth, and dies away at both ends."""
    apart_ms, envelope = (
        SHAPE_TIME_MS[:, None] - SHAPE_TIME_MS,
        np.interp(SHAPE_TIME_MS, [-8, -3, 5, 10], [0, 1, 1, 0]),
    )
    smooth = sum(
        rms**2 * np.exp(-0.5 * (apart_ms / width_ms) ** 2)
        for rms, width_ms in ((0.08, 0.45), (0.15, 1), (0.2, 2.5))
    )
    return envelope[:, None] * smooth * envelope
