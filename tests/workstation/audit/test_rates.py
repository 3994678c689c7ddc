import numpy as np
import pytest
from scipy import stats

from workstation.audit.rates import rate_of


def test_one_draw_for_each_baby_gives_the_binomial_interval():
    exact = stats.binomtest(30, 400).proportion_ci()
    assert rate_of([(1, 1)] * 30 + [(0, 1)] * 370).interval == pytest.approx(exact, rel=0.01)


def test_the_interval_covers_the_rate_when_babies_differ_and_the_binomial_one_does_not():
    rng, covered = np.random.default_rng(3), []
    for _ in range(200):
        hits = rng.binomial(200, rng.beta(2, 18, 30))
        naive = stats.beta.ppf([0.025, 0.975], hits.sum() + 0.5, 6000 - hits.sum() + 0.5)
        covered.append(
            [low < 0.1 < high for low, high in (rate_of([(n, 200) for n in hits]).interval, naive)]
        )
    ours, binomial = np.mean(covered, axis=0)
    assert ours > 0.92 and binomial < 0.6


def test_many_draws_do_not_make_up_for_few_babies():
    assert rate_of([(0, 10_000)] * 3).interval[1] > 0.5
    assert rate_of([(500, 10_000)]).interval[1] > 0.5
