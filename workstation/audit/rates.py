"""Rates among draws that share babies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

Count = tuple[int, int]
"""Of one baby: the draws that counted, and all its draws."""


@dataclass(frozen=True)
class Rate:
    count: int
    of: int
    rate: float
    interval: tuple[float, float]
    """95 %, for the babies of whom these are a sample."""


def rate_of(counts: Sequence[Count]) -> Rate:
    """Clopper and Pearson's interval, for as many independent draws as these are worth (Korn and Graubard).

    More draws cannot make up for few babies: the spread between babies sets what the draws are worth. Where
    none counted, or all, that spread cannot be seen, and each baby is taken to be worth a single draw.
    """
    hits, draws = np.array(counts).T
    n_babies, total = len(counts), int(draws.sum())
    rate, worth = hits.sum() / total, float(n_babies)
    if n_babies > 1 and 0 < rate < 1:
        variance = ((hits - rate * draws) ** 2).sum() / total**2 * n_babies / (n_babies - 1)
        few_babies = (stats.t.ppf(0.975, total - 1) / stats.t.ppf(0.975, n_babies - 1)) ** 2
        worth = max(worth, few_babies * min(total, rate * (1 - rate) / max(variance, 1e-300)))
    worthy = rate * worth
    low = stats.beta.ppf(0.025, worthy, worth - worthy + 1) if rate > 0 else 0.0
    high = stats.beta.ppf(0.975, worthy + 1, worth - worthy) if rate < 1 else 1.0
    return Rate(int(hits.sum()), total, float(rate), (float(low), float(high)))


def chance_under_bound(count: int, of: int, alpha: float) -> float:
    """The most that the chance of so many can be, if the bound holds.

    Sharing does not weaken this test. The bound is claimed for every EEG, and given the EEG the draws are
    independent.
    """
    return float(stats.binom.sf(count - 1, of, alpha))
