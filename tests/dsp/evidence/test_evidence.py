import copy
import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from device.exam.screening.decider import DECISION_1, DECISION_2
from dsp.errors import SignalError
from dsp.evidence.arithmetic import slide, slide_three, small_exp
from dsp.evidence.deadline import Deadline
from dsp.evidence.detector import Detector, DetectorParts, Sweeping
from dsp.evidence.guard import PickUp, _add_contrasts
from dsp.evidence.martingale import Evidence, interval_tables
from dsp.evidence.prior import NO_ADAPTATION, TIME_MS, Adaptation, Family
from dsp.evidence.shapes import newborn_prior
from dsp.evidence.template import FlatPrior, NoiseModel, TemplateModel
from dsp.evidence.whitening import BandLevel, Whitener
from dsp.stream.front import SWEEP_TIME_MS
from tests.support.twins.evidence import (
    belief_twin,
    clear_twin,
    contrasts_twin,
    evidence_twin,
    level_twin,
    shares_twin,
    starts_twin,
    whiten_twin,
)

POSITIONS = 56
SLOT = len(SWEEP_TIME_MS) + 2 * (POSITIONS - 1)
ALL = np.ones(8, bool)
NOISES = {
    "coloured": lambda rng: signal.lfilter([1], [1, -0.9], rng.standard_normal((8, SLOT))),
    "heavy": lambda rng: rng.standard_cauchy((8, SLOT)),
    "skewed": lambda rng: rng.exponential(size=(8, SLOT)) ** 3,
    "locked": lambda rng: 9 * np.sin(np.arange(SLOT) / 4) + 0.01 * rng.standard_normal((8, SLOT)),
}
SIGNS = np.array([1, -1, -1, 1, 1, -1, 1, -1])
SLOT_MS = 16.4
STEEP = signal.butter(12, 900, fs=8000, output="sos")


def detector(parts=DECISION_2.detector, prior=None, n_positions=POSITIONS):
    return Detector(Sweeping(n_positions, SLOT_MS, 16_000, (30, 1500)), parts, prior)


def band_limited(rng):
    return 4 * signal.sosfilt(STEEP, rng.standard_normal((8, SLOT + 200)))[:, 200:]


def wave_v(time_ms, latency_ms=8.0):
    return 0.5 * np.exp(-2 * (time_ms - latency_ms) ** 2) - 0.5 * np.exp(-((time_ms - latency_ms - 1.5) ** 2))


def feed(
    detectors,
    n_frames,
    waveform=None,
    adaptation=NO_ADAPTATION,
    noise=NOISES["coloured"],
    seed=0,
    flipping=None,
):
    """Give the first ear of each detector the same slots, with `waveform(time_ms)` after every stimulus."""
    rng, last = np.random.default_rng(seed), 0
    for _ in range(n_frames):
        slots, positions = noise(rng), rng.integers(POSITIONS, size=8)
        sizes, late_ms = adaptation.after(SLOT_MS + np.diff(positions, prepend=last) / 4, SLOT_MS)
        time_ms = SWEEP_TIME_MS[0] + np.arange(SLOT) / 8 - (positions / 4 + late_ms)[:, None]
        if waveform:
            slots += sizes[:, None] * waveform(time_ms)
        if flipping:
            slots += SIGNS[:, None] * flipping(time_ms)
        for one in detectors:
            one.listen(slots, ALL)
            one.score(0, positions, SIGNS, ALL, ALL)
        last = positions[-1]


def fork(one):
    """A copy that shares the prior and the models, which scoring only reads."""
    return copy.deepcopy(one, {id(part): part for part in (one._prior, one._typical, one._model, one._level)})


def factors(before, after):
    """What the evidence for a response, and that for pick-up, have been multiplied by."""
    values = [[one.ears[0].log_value, one.guards[0]._search.evidence.log_value] for one in (before, after)]
    return np.exp(np.diff(values, axis=0)[0])


@settings(max_examples=12)
@given(
    st.sampled_from([DECISION_1.detector, DECISION_2.detector]),
    st.sampled_from(sorted(NOISES)),
    st.integers(0, 12),
    st.integers(0, 7),
    st.floats(0, 1),
    st.integers(0, 99),
)
def test_the_mean_factor_over_all_draws_is_exactly_one(parts, noise, frames_before, sweep, share_spent, seed):
    """The heart of the bound, checked by enumeration: for any EEG and any earlier draws."""
    rng, before = np.random.default_rng(seed + 100), detector(parts)
    feed([before], frames_before, noise=NOISES[noise], seed=seed)
    before.listen(NOISES[noise](rng), ALL)
    found, positions = [], rng.integers(POSITIONS, size=8)
    for positions[sweep] in range(POSITIONS):
        trial = fork(before)
        trial.score(0, positions, SIGNS, np.arange(8) == sweep, ALL, Deadline(1e-4, share_spent))
        found.append(np.exp(trial.ears[0].log_value - before.ears[0].log_value))
    assert np.mean(found) == pytest.approx(1, abs=1e-9)
    assert np.ptp(found) > 1e-4


@pytest.mark.parametrize("noise", sorted(NOISES))
def test_so_it_is_over_all_runs_of_draws_though_each_score_uses_the_last_and_for_the_guard_too(noise):
    rng, n_positions = np.random.default_rng(0), 5
    before, both = detector(n_positions=n_positions), np.ones(2, bool)
    slots = NOISES[noise](rng)[:, : len(SWEEP_TIME_MS) + 2 * (n_positions - 1)]
    before.listen(slots, ALL)
    before.score(0, rng.integers(n_positions, size=8), SIGNS, ALL, ALL)
    found = []
    for draws in itertools.product(range(n_positions), repeat=3):
        trial = copy.deepcopy(before, {id(before._prior): before._prior})
        for rows, drawn in ((slice(0, 2), draws[:2]), (slice(2, 3), draws[2:])):
            trial.listen(slots[rows], both[: len(drawn)])
            trial.score(0, np.array(drawn), SIGNS[rows], both[: len(drawn)], both[: len(drawn)])
        found.append(factors(before, trial))
    assert np.mean(found, axis=0) == pytest.approx([1, 1], abs=1e-9)
    assert np.ptp(found, axis=0).min() > 1e-5


def test_a_planted_response_is_found_and_only_where_it_follows_the_draws():
    hearing, deaf = detector(), detector()
    feed([hearing], 150, lambda time_ms: 0.5 * wave_v(time_ms))
    feed([deaf], 150)
    assert hearing.ears[0].log_value > np.log(1e4)
    assert deaf.ears[0].log_value < 0
    assert hearing.pick_up(0) is deaf.pick_up(0) is PickUp.NONE


@pytest.mark.parametrize("adapts", [False, True])
def test_the_adaptation_of_each_ear_is_learnt_and_used(adapts):
    prior, truth = newborn_prior(), Adaptation(15, 3.5) if adapts else NO_ADAPTATION
    blind = replace(prior, families=tuple(replace(f, adaptation=NO_ADAPTATION) for f in prior.families))
    learning, plain = detector(), detector(prior=blind)
    feed([learning, plain], 250, lambda time_ms: 0.8 * wave_v(time_ms, 9), truth)
    assert learning.ears[0].log_value > (1.2 if adapts else 0.85) * plain.ears[0].log_value > 10
    after_7_ms = learning.starts(0, np.array([48, 10]))[1] / 2
    assert (after_7_ms - 10) / 4 == pytest.approx(truth.after(np.array(6.9), SLOT_MS)[1], abs=0.25)


def test_a_given_prior_speeds_up_its_own_shape_and_leaves_the_refer_limit_alone():
    family = Family(1, -wave_v(TIME_MS, 13)[None], (0.4,), (1,), (0.01,))
    given_one, shipped = detector(prior=newborn_prior().mixed_with((family,), 0.7)), detector()
    feed([given_one, shipped], 150, lambda time_ms: -0.4 * wave_v(time_ms, 13))
    assert given_one.ears[0].log_value > shipped.ears[0].log_value + 3
    assert given_one.detectability(0, 0.15) == pytest.approx(shipped.detectability(0, 0.15))


@pytest.mark.parametrize(
    "change",
    [{"share": 0}, {"sizes_uv": (0.3,)}, {"shapes": np.full((1, 67), np.nan)}, {"shapes": np.ones((1, 9))}],
)
def test_an_impossible_prior_is_refused(change):
    with pytest.raises(SignalError):
        newborn_prior().mixed_with((replace(newborn_prior().families[0], **change),), 0.5)


def test_band_limited_noise_is_not_taken_for_pick_up():
    old, new = detector(DECISION_1.detector), detector()
    feed([old, new], 100, noise=band_limited)
    assert old.pick_up(0) is not PickUp.NONE
    assert new.pick_up(0) is PickUp.NONE


def test_band_limited_noise_is_not_taken_for_quieter_than_it_is():
    measured, modelled = detector(), detector(DetectorParts(measures_band=False))
    white = detector()
    feed([measured, modelled], 100, noise=band_limited)
    feed(
        [white],
        100,
        noise=lambda rng: (
            4 * signal.sosfilt(signal.butter(4, 1500, fs=8000, output="sos"), rng.standard_normal((8, SLOT)))
        ),
    )
    assert measured.detectability(0, 1) == pytest.approx(white.detectability(0, 1), rel=0.25)
    assert modelled.detectability(0, 1) > 1.2 * measured.detectability(0, 1)


@pytest.mark.parametrize("quiet_frames", [0, 300])
@pytest.mark.parametrize("noise", [NOISES["coloured"], band_limited])
def test_pick_up_is_caught_whenever_it_begins(noise, quiet_frames):
    one = detector()
    feed([one], quiet_frames, noise=noise, seed=1)
    feed([one], 100, lambda time_ms: 1.5 * wave_v(time_ms, -2), noise=noise)
    assert one.pick_up(0) >= (PickUp.SUSPECTED if quiet_frames else PickUp.PLAIN)


def test_what_an_unequal_microphonic_leaves_is_no_response_and_hides_none():
    def ringing(time_ms):
        return 1.5 * np.sin(np.pi * time_ms) * np.exp(-(((time_ms - 4) / 2) ** 2))

    blind, plain, hearing = detector(), detector(DetectorParts(blind_to_flips=False)), detector()
    feed([blind, plain], 300, lambda time_ms: 0.3 * ringing(time_ms), flipping=ringing)
    feed([hearing], 300, lambda time_ms: 0.3 * ringing(time_ms) + 0.5 * wave_v(time_ms), flipping=ringing)
    assert blind.ears[0].log_peak < 3 < np.log(1e4) < min(plain.ears[0].log_value, hearing.ears[0].log_value)


def test_a_huge_response_is_not_taken_for_pick_up():
    one = detector()
    feed([one], 100, lambda time_ms: 5 * wave_v(time_ms) + 2 * wave_v(time_ms, 3))
    assert one.pick_up(0) is PickUp.NONE


@settings(max_examples=10)
@given(st.integers(0, 99))
def test_kernels_match_their_twins(seed):
    rng, whitener, prior = np.random.default_rng(seed), Whitener(175), newborn_prior()
    whitener.filter = taps = np.r_[1, -0.8, 0.05 * rng.standard_normal(9)]
    slots, positions = rng.standard_t(3, (8, 175)), rng.integers(POSITIONS, size=8)
    columns, precisions = whitener.process(slots, ALL)
    rows = columns.T
    for compiled, plain in zip((rows, precisions), whiten_twin(slots, taps), strict=True):
        np.testing.assert_allclose(compiled, plain, atol=1e-9)

    sums = np.zeros((2, 120))
    _add_contrasts(columns, positions, ALL, POSITIONS, *sums)
    np.testing.assert_allclose(sums, contrasts_twin(rows, positions, POSITIONS), atol=1e-9)

    tables, templates = interval_tables(prior.adaptations, POSITIONS, SLOT_MS), rng.normal(0, 0.1, (3, 67))
    evidence = Evidence(slice(53, 120), tables)
    log_values, contrasts, summed, flips = evidence_twin(
        rows, precisions, positions, SIGNS, evidence.last_position, templates, 53, tables
    )
    evidence.add(columns, precisions, positions, ALL, templates, SIGNS)
    assert (evidence.log_value, evidence.log_peak) == pytest.approx((log_values[-1], max(0, *log_values)))
    np.testing.assert_allclose([*evidence.contrasts, evidence.flips], [*contrasts, flips], atol=1e-9)
    np.testing.assert_allclose(evidence.precisions, summed)

    model = TemplateModel(FlatPrior(prior, np.eye(67)), NoiseModel.fitted(taps, POSITIONS))
    observed = 10 * contrasts, 100 * summed, rng.dirichlet(np.ones(len(model.prior.shapes)))
    for compiled, plain in zip(model.believe(*observed), belief_twin(model, *observed), strict=True):
        np.testing.assert_allclose(compiled, plain, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_small_kernels_match_their_twins(seed):
    rng, one = np.random.default_rng(seed), detector()
    feed([one], 5, wave_v, Adaptation(15, 3.5), seed=seed)
    belief, positions = one._searches[0].latest, rng.integers(POSITIONS, size=50)
    np.testing.assert_allclose(one._prior.shares_beside(belief), shares_twin(one._prior, belief.shape_shares))
    plain = starts_twin(positions, one.ears[0].last_position, belief.adaptation_shares, one._tables)
    np.testing.assert_array_equal(one.starts(0, positions), plain)
    flips = one._model._root @ rng.normal(0, 2, 67)
    np.testing.assert_allclose(one._model.clear_of(flips, 1.0), clear_twin(one._model, flips, 1.0), atol=1e-9)
    assert one._model.clear_of(flips, 100.0) is None

    columns, precisions = Whitener(175).process(rng.normal(size=(8, 175)), np.arange(8) != seed)
    level = BandLevel(rng.normal(size=(3, 67)), 53, POSITIONS)
    level.expect(90.0)
    factor = level_twin(columns.T, precisions, level.probes, 53, 90.0)
    plain = factor * np.vstack([columns, precisions])
    level.correct(columns, precisions)
    np.testing.assert_allclose(np.vstack([columns, precisions]), plain)


@settings(max_examples=20)
@given(st.integers(1, 9), st.integers(1, 9), st.integers(1, 9), st.integers(0, 99))
def test_sliding_is_correlation(n_taps, n_positions, n_slots, seed):
    rng = np.random.default_rng(seed)
    template, rows = rng.normal(size=n_taps), rng.normal(size=(n_slots, n_taps + n_positions - 1))
    fits = np.full(n_positions * n_slots, np.nan)
    slide(template, rows.T.copy(), fits)
    plain = [np.correlate(row, template) for row in rows]
    np.testing.assert_allclose(fits.reshape(n_positions, n_slots).T, plain, atol=1e-12)
    templates, three = rng.normal(size=(3, n_taps)), np.full((3, len(fits) + 1), np.nan)
    slide_three(templates, rows.T.copy(), three, len(fits))
    plain = [np.transpose([np.correlate(row, each) for row in rows]).ravel() for each in templates]
    np.testing.assert_allclose(three[:, :-1], plain, atol=1e-12)


@pytest.mark.parametrize(("largest", "tolerance"), [(2, 1e-13), (14, 1e-11)])
def test_the_small_exponential_is_as_close_as_it_says(largest, tolerance):
    values = np.linspace(-largest, largest, 999)
    np.testing.assert_allclose([small_exp(value) for value in values], np.exp(values), rtol=tolerance)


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
