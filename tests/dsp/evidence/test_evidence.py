import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from dsp.evidence.deadline import Deadline
from dsp.evidence.detector import Detector
from dsp.evidence.martingale import Evidence
from dsp.evidence.shapes import prior
from dsp.evidence.template import TemplateModel
from dsp.evidence.whitening import Whitener
from dsp.stream.front import SWEEP_TIME_MS
from tests.support.twins.evidence import evidence_twin, template_twin, whiten_twin

POSITIONS = 56
SLOT = len(SWEEP_TIME_MS) + 2 * (POSITIONS - 1)
ALL = np.ones(8, bool)
NOISES = {
    "coloured": lambda rng: signal.lfilter([1], [1, -0.9], rng.standard_normal((8, SLOT))),
    "heavy": lambda rng: rng.standard_cauchy((8, SLOT)),
    "skewed": lambda rng: rng.exponential(size=(8, SLOT)) ** 3,
    "locked": lambda rng: 9 * np.sin(np.arange(SLOT) / 4) + 0.01 * rng.standard_normal((8, SLOT)),
}


def feed(detector, slots, positions):
    detector.listen(slots, ALL)
    detector.score(0, positions, ALL, ALL)


@given(
    st.sampled_from(sorted(NOISES)),
    st.integers(0, 12),
    st.integers(0, 7),
    st.floats(0, 1),
    st.integers(0, 99),
)
def test_the_mean_factor_over_all_draws_is_exactly_one(noise, frames_before, sweep, share_spent, seed):
    """The heart of the bound, checked by enumeration: for any EEG and any earlier draws."""
    rng, detector = np.random.default_rng(seed), Detector(POSITIONS, 16_000, (30, 1500))
    for _ in range(frames_before):
        feed(detector, NOISES[noise](rng), rng.integers(POSITIONS, size=8))
    detector.listen(NOISES[noise](rng), ALL)
    factors, positions = [], rng.integers(POSITIONS, size=8)
    for positions[sweep] in range(POSITIONS):
        trial = copy.deepcopy(detector)
        trial.score(0, positions, np.arange(8) == sweep, ALL, Deadline(1e-4, share_spent))
        factors.append(np.exp(trial.ears[0].log_value - detector.ears[0].log_value))
    assert np.mean(factors) == pytest.approx(1, abs=1e-9)
    assert np.ptp(factors) > 1e-4


def test_a_planted_response_is_found_and_only_with_the_right_draws():
    rng = np.random.default_rng(0)
    response = 0.25 * np.exp(-2 * (SWEEP_TIME_MS - 8) ** 2) - 0.25 * np.exp(-((SWEEP_TIME_MS - 9.5) ** 2))
    right, wrong = (Detector(POSITIONS, 16_000, (30, 1500)) for _ in range(2))
    for _ in range(150):
        slots, positions = NOISES["coloured"](rng), rng.integers(POSITIONS, size=8)
        for slot, position in zip(slots, positions, strict=True):
            slot[2 * position :][: len(response)] += response
        feed(right, slots, positions)
        feed(wrong, slots, rng.integers(POSITIONS, size=8))
    assert right.ears[0].log_value > np.log(1e4)
    assert wrong.ears[0].log_value < 0
    during, later = right.pick_up(0)
    assert during < 1.5 < later


@given(st.integers(0, 99))
def test_kernels_match_their_twins(seed):
    rng, whitener = np.random.default_rng(seed), Whitener(175)
    whitener.filter = taps = np.r_[1, -0.8, 0.05 * rng.standard_normal(9)]
    slots = rng.standard_t(3, (8, 175))
    rows, precisions = whitener.process(slots, ALL)
    for compiled, plain in zip((rows, precisions), whiten_twin(slots, taps), strict=True):
        np.testing.assert_allclose(compiled, plain, atol=1e-9)

    evidence, positions, template = (
        Evidence(120, POSITIONS),
        rng.integers(POSITIONS, size=8),
        rng.normal(0, 0.2, 58),
    )
    evidence.add(rows, precisions, positions, ALL, template, 54)
    log_values, contrast, variance = evidence_twin(rows, positions, template, 54, POSITIONS)
    assert (evidence.log_value, evidence.log_peak) == pytest.approx((log_values[-1], max(0, *log_values)))
    np.testing.assert_allclose(
        [evidence.contrast, evidence.contrast_variance], [contrast, variance], atol=1e-9
    )

    model = TemplateModel(prior(1.5 + np.arange(58) / 4), taps, POSITIONS)
    observed = 10 * contrast[54:112], 100 * evidence.precision, np.array([0.2, 0.7, 0.1])
    for compiled, plain in zip(model.template(*observed), template_twin(model, *observed), strict=True):
        np.testing.assert_allclose(compiled, plain, atol=1e-3, rtol=1e-3)


def test_stakes_rise_only_when_the_remaining_sweeps_would_not_do():
    assert Deadline(1e-4, 0.7).score_scale(5.0, information=100) == 1
    assert Deadline(1e-4, 0.9).score_scale(np.log(0.5e4), information=1.5) == pytest.approx(
        0.798 / 0.408, rel=0.01
    )
    assert Deadline(0.1, 0.9).score_scale(1.0, 9) == Deadline(1e-4, 0.9).score_scale(1.0, 9)


def test_the_whitener_learns_the_noise():
    rng, whitener = np.random.default_rng(1), Whitener(175)
    whitener.process(signal.lfilter([1], [1, -1.2, 0.5], rng.standard_normal((400, 175))), np.ones(400, bool))
    whitener.refit()
    np.testing.assert_allclose(whitener.filter, np.r_[1, -1.2, 0.5, np.zeros(8)], atol=0.04)
