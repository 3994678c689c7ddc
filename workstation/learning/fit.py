"""Estimate a population's responses from its ears' summaries, by expectation-maximisation.

An ear is deaf, or odd, or as the shipped prior expects, or of one of a few learnt kinds. Which it is, is not
known of any one ear, so each counts towards every possibility by its posterior probability, passed or not.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logsumexp

from device.recording.prior import MAX_FAMILIES
from dsp.evidence.prior import TIME_MS
from dsp.types import Floats
from workstation.learning.kinds import Kind, Posterior, Sums, first_kind, halves, improved
from workstation.learning.likelihood import EARS_AT_ONCE, Ears, Likelihood, stacked
from workstation.learning.summary import PARTS, Baby, nearest_adaptation

LEAST_BABIES = 12
"""A family is the mean of at least this many babies, so that no one baby can be read from it."""
_ODD_RESTS_UV = np.array([0.1, 0.3, 1, 3], np.float32)
_DEAF, _ODD, _SHIPPED, _FIXED = range(4)
_PLAINEST = 120.0
"""An ear's weight falls once its squared detectability passes this, which is four times that of most."""
_GAIN_FOR_A_FAMILY = 30.0
"""In log likelihood: about one for each free value in its shape, which noise alone would give half of."""
_ROUNDS, _SETTLED = 30, 0.002
_LEAST_AGED_BABIES = 25


@dataclass(frozen=True)
class Population:
    kinds: tuple[Kind, ...]
    shares: Floats
    """Of deaf, odd and shipped ears, then of each kind."""
    slopes: Floats = field(default_factory=lambda: np.zeros(2))
    """Of the latency in ms and of the log size, for each week of age."""


class Fit:
    def __init__(self, babies: list[Baby]) -> None:
        self._baby = np.repeat(np.arange(len(babies)), [len(baby.ears) for baby in babies])
        known = np.array([baby.weeks for baby in babies if baby.weeks is not None])
        self.ages = None
        """Their mean and standard deviation, if enough are known and they differ."""
        if len(known) >= _LEAST_AGED_BABIES and known.std() > 0.5:
            self.ages = float(known.mean()), float(known.std())
        self._lots = stacked(babies, self.ages[0] if self.ages else None)
        self._fixed = [_fixed_likelihoods(lot) for lot in self._lots]

    def population(self) -> Population | None:
        """Kinds are halved for as long as that pays. None if no kind has enough babies."""
        best, score = self._settle(Population((first_kind(),), np.array([0.05, 0.01, 0.04, 0.9])))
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
        rows, shares = [], population.shares[_SHIPPED:] / population.shares[_SHIPPED:].sum()
        for number in range(len(self._lots)):
            logs, posteriors = self._weigh(population, number)
            first = np.flatnonzero(np.diff(self._baby[number * EARS_AT_ONCE :][: len(logs)]) == 0)
            belongs = np.exp(logs[:, _SHIPPED:] - logsumexp(logs[:, _SHIPPED:], axis=1, keepdims=True))
            family = belongs[first] * belongs[first + 1] / shares
            shape = family * np.column_stack(
                [np.ones(len(first)), *(p.same_place(first) for p in posteriors)]
            )
            responds = -np.expm1(logs[:, _DEAF] - logsumexp(logs, axis=1))
            rows.append(np.c_[family.sum(axis=1), shape.sum(axis=1), responds[first] * responds[first + 1]])
        family, shape, both = np.vstack(rows).T
        steps = np.arange(20) / 20
        return max(
            ((float(same), float(very)) for same in steps for very in steps if very <= same),
            key=lambda pair: both @ np.log(1 - pair[0] + (pair[0] - pair[1]) * family + pair[1] * shape),
        )

    def _settle(self, population: Population) -> tuple[Population | None, float]:
        """Improve it until it stops changing. A kind with too few babies is then dropped."""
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

    def _weigh(self, population: Population, number: int) -> tuple[Floats, list[Posterior]]:
        """For one lot: each ear's log probability with each possibility, and each kind's posterior."""
        posteriors = [Posterior(kind, self._lots[number], population.slopes) for kind in population.kinds]
        logs = np.column_stack([self._fixed[number], *(one.log_likelihoods for one in posteriors)])
        return logs + np.log(population.shares / population.shares.sum()), posteriors

    def _round(self, population: Population) -> tuple[Population, float, Floats]:
        """A better population, this one's log likelihood, and the number of babies in each kind."""
        score, counts = 0.0, np.full(len(population.shares), 0.5)
        lots_weights, lots_moments, lots_sums = [], [], []
        for number in range(len(self._lots)):
            logs, posteriors = self._weigh(population, number)
            totals = logsumexp(logs, axis=1, keepdims=True)
            belongs = np.exp(np.maximum(logs - totals, -30))
            score, counts = score + float(totals.sum()), counts + belongs.sum(axis=0)
            weights = (belongs[:, _FIXED:] * _PLAINEST / np.maximum(2 * totals, _PLAINEST)).T
            lots_weights.append(weights)
            lots_moments.append([one.moments() for one in posteriors])
            lots_sums.append([one.sums(own) for one, own in zip(posteriors, weights, strict=True)])
        weights, moments = np.concatenate(lots_weights, axis=1), np.concatenate(lots_moments, axis=1)
        older = np.concatenate([ears.older for ears in self._lots])
        slopes, kinds = _slopes(older, weights, moments), []
        for k, kind in enumerate(population.kinds):
            sums = Sums(*(np.sum(part, axis=0) for part in zip(*(lot[k] for lot in lots_sums), strict=True)))
            kinds.append(improved(kind, sums, moments[k], weights[k], np.outer(older, slopes)))
        babies = np.array([np.minimum(np.bincount(self._baby, own), 1).sum() for own in weights])
        return Population(tuple(kinds), counts / counts.sum(), slopes), score, babies


def _fixed_likelihoods(ears: Ears) -> Floats:
    """(ears, 3): of a deaf ear, of one unlike any other, and under the shipped prior."""
    odd = Likelihood(ears, np.zeros((1, len(TIME_MS))), _ODD_RESTS_UV, _ODD_RESTS_UV, 0).log
    shipped = []
    for family in PARTS.detector.prior().families:
        sizes, rests = np.array(family.sizes_uv), np.array(family.rests_uv)
        found = Likelihood(ears, family.shapes, sizes, rests, nearest_adaptation(family.adaptation))
        shares = family.share / len(family.shapes) * np.array(family.size_shares)[:, None]
        shipped.append(logsumexp(found.log + np.log(shares), axis=(1, 2)))
    return np.c_[
        np.zeros(len(odd)), logsumexp(odd, axis=(1, 2), b=1 / odd.shape[1]), logsumexp(shipped, axis=0)
    ]


def _slopes(older: Floats, weights: Floats, moments: Floats) -> Floats:
    """Of the latency and the log size against age, within the kinds, and shrunk a little towards none."""
    products, squares = np.zeros(2), 20.0
    for own, means in zip(weights, moments, strict=True):
        apart = older - np.average(older, weights=own)
        products += (own * apart) @ means[:, :2]
        squares += own @ apart**2
    return np.clip(products / squares, (-0.4, -0.08), (0.4, 0.08))


def _halved(population: Population, rng: np.random.Generator) -> Population:
    """The largest kinds are split in two."""
    kinds, shares = list(population.kinds), list(population.shares[_FIXED:])
    for k in np.argsort(shares)[::-1][: MAX_FAMILIES - len(kinds)]:
        kinds[k], other = halves(kinds[k], rng)
        shares[k] /= 2
        kinds.append(other)
        shares.append(shares[k])
    return replace(population, kinds=tuple(kinds), shares=np.r_[population.shares[:_FIXED], shares])
