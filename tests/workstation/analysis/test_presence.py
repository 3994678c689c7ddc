from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dsp import groups
from dsp.errors import SignalError
from dsp.presence import signflip
from dsp.presence.sweepfilter import bandpass
from tests.support import made
from workstation.analysis import analyze
from workstation.readers import Sweeps

T = made.TIME_MS


def quiet(seed=0, n_sweeps=128, scale=0.15):
    return scale * made.noise("pink", np.random.default_rng(seed), n_sweeps)


def test_flipping_is_exact_over_every_pattern_of_signs():
    sums = np.random.default_rng(0).normal(size=(7, 30)) * np.arange(1, 8)[:, None]
    patterns = np.vstack([np.ones(7), signflip.sign_patterns(7)])
    p_values = [
        signflip.sign_flip_test(signs[:, None] * sums, np.full(7, 1 / 7)).p_value for signs in patterns
    ]
    assert_allclose(sorted(p_values), np.arange(1, 65) / 64)


@pytest.mark.parametrize("n_rows", [2, 3, 6])
def test_the_replicate_test_gives_even_p_values_on_noise(n_rows):
    rng, p_values = np.random.default_rng(n_rows), []
    shares = np.full(n_rows, 1 / n_rows)
    for traces in made.noise("pink", rng, 300 * n_rows, 100, 5000).reshape(300, n_rows, -1):
        sums = bandpass(traces, 5000, (30, 1500)) * shares[:, None]
        p_values.append(signflip.replicate_test(sums, shares, 5000, (30, 1500)).p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 0.001
    assert np.count_nonzero(np.array(p_values) <= 0.002) <= 3


def test_a_long_noisy_replicate_does_not_agree_with_itself():
    traces = quiet(n_sweeps=40, scale=0.01).reshape(20, 2, -1) * np.array([[1], [8]])
    found = [analyze(Sweeps(uv, made.RATE_HZ, counts=np.array([250, 2000]))) for uv in traces]
    assert min(analysis.p_value for analysis in found) > 0.02


def test_groups_add_up_to_the_average_however_they_are_read(monkeypatch):
    uv = made.noise("bursts", np.random.default_rng(1), 301)
    whole = groups.grouped(uv, made.RATE_HZ, groups.consecutive(301, 128))
    monkeypatch.setattr(groups, "CHUNK_VALUES", 7 * made.N_SAMPLES)
    assert_allclose(groups.grouped(uv, made.RATE_HZ, groups.consecutive(301, 128)).sums_uv, whole.sums_uv)
    assert_allclose(whole.average_uv, groups.weigh(uv, made.RATE_HZ)[0].average(), atol=1e-12)
    assert whole.shares.sum() == pytest.approx(1)


def test_sub_averages_are_weighted_by_their_counts():
    uv, counts = quiet(n_sweeps=4), np.array([250, 250, 1000, 500])
    found = groups.grouped(uv, made.RATE_HZ, np.arange(4), counts)
    assert_allclose(found.average_uv, np.average(uv, axis=0, weights=counts), atol=1e-12)


@pytest.mark.parametrize("kind", made.NOISES)
def test_noise_gives_no_response_and_no_wave(kind):
    rng, found = np.random.default_rng(len(kind)), []
    for _ in range(25):
        uv = 0.1 * made.noise(kind, rng, 64)
        forms = made.sweeps(uv), made.averaged(uv, 12, rng), made.averaged(uv, 2, rng)
        found += [analyze(form) for form in forms]
    assert sum(a.response == "present" or a.peaks["V"] is not None for a in found) <= 1
    assert np.mean([a.p_value <= 0.1 for a in found]) < 0.25


LOCKED = {
    "offset": (0 * T + 50_000, None),
    "artefact": (300 * (T < 0.7) * np.cos(9 * T), None),
    "tail": (100 * np.exp(-T / 1.1), "stimulus artefact"),
    "drift": (0.5 * T, "drift"),
    "mains": (3 * np.sin(0.1 * np.pi * T + 1) + 0.5 * np.sin(0.3 * np.pi * T), "mains hum"),
    "buzz": (np.sum([np.sin(0.1 * np.pi * k * T + k) for k in (1, 3, 5)], axis=0), "mains hum"),
}


@pytest.mark.parametrize("name", LOCKED)
def test_what_is_locked_to_the_stimulus_is_no_response_and_hides_none(name):
    shape, blamed = LOCKED[name]
    alone = analyze(made.sweeps(quiet() + shape))
    assert alone.response != "present"
    assert blamed is None or blamed in alone.reason
    both = analyze(made.sweeps(quiet() + shape + made.response(size_uv=0.6)), intervals=False)
    assert both.response == "present"
    assert both.peaks_ms["V"] == (None if name == "buzz" else pytest.approx(8.3, abs=0.1))
    assert blamed is None or blamed in both.warnings[0]


def test_an_artefact_of_alternating_polarity_costs_nothing():
    uv = quiet(n_sweeps=512, scale=0.4) + made.response()
    tail = 50 * np.exp(-T / 0.3) * (-1) ** np.arange(512)[:, None]
    assert analyze(made.sweeps(uv + tail), intervals=False).peaks_ms["V"] == pytest.approx(8.3, abs=0.2)


def test_weighting_finds_a_response_that_bursts_would_bury():
    uv = quiet(n_sweeps=256, scale=0.25)
    uv[::3] *= 15
    found = analyze(made.sweeps(uv + made.response()), intervals=False)
    assert (found.response, found.test) == ("present", "noise-weighted sign-flip")
    assert found.residual_nv < 0.25 * 1000 * uv.std() / 16


def test_rejection_drops_artefacts_but_not_a_noisy_recording():
    uv = quiet(scale=1)
    uv[[3, 40], 100:110] += 200
    found = analyze(made.sweeps(uv))
    assert (found.sweeps, found.rejected) == (128, 2)
    assert analyze(made.sweeps(quiet(scale=30))).rejected <= 2


def test_copied_noise_is_no_response():
    found = analyze(made.sweeps(np.tile(quiet(n_sweeps=40), (5, 1))))
    assert (found.response == "present", found.rejected) == (False, 160)
    assert "exact copies" in found.warnings[0]


def test_dropouts_do_not_outweigh_the_response():
    uv = quiet() + made.response()
    uv[:20] = 0.005 * quiet(1, 20)
    found = analyze(made.sweeps(uv), intervals=False)
    assert (found.response, found.rejected) == ("present", 20)


def test_fsp_and_residual_noise_have_their_true_size():
    uv = quiet(n_sweeps=1024, scale=0.5)
    found = analyze(made.sweeps(uv + made.response(size_uv=1)), intervals=False)
    kept = bandpass(np.vstack([made.response(size_uv=1), uv])[:, 12:], made.RATE_HZ, (30, 1500))[:, 36:197]
    assert found.residual_nv == pytest.approx(1000 * kept[1:].std() / 32, rel=0.15)
    assert found.fsp == pytest.approx(1 + 1024 * kept[0].var() / kept[1:].var(), rel=0.3)


def test_absent_needs_low_noise_a_sound_unit_and_the_whole_range():
    uv = quiet(scale=0.05)
    assert analyze(made.sweeps(uv)).response == "absent"
    doubts = {
        "could hide one": made.sweeps(20 * uv),
        "check the unit": made.sweeps(1e-6 * uv),
        "do not cover": made.sweeps(uv[:, :140]),
        "sample rate": made.sweeps(uv[:, ::8], 2000),
    }
    for cause, sweeps in doubts.items():
        found = analyze(sweeps)
        assert found.response == "inconclusive"
        assert cause in found.reason


@pytest.mark.parametrize(("n_rows", "test"), [(2, "replicate F"), (5, "replicate F"), (10, "sign-flip")])
def test_a_few_averages_suffice(n_rows, test):
    sweeps = made.averaged(quiet(n_sweeps=256, scale=0.1) + made.response(), n_rows, np.random.default_rng(1))
    found = analyze(sweeps)
    assert (found.response, found.sweeps) == ("present", 256)
    assert test in found.test
    assert found.peaks_ms["V"] == pytest.approx(8.3, abs=0.15)
    assert np.ptp(found.traces.halves_uv, axis=1) == pytest.approx([0.3, 0.3], abs=0.15)


def test_a_wave_in_one_replicate_only_is_inconclusive():
    uv = quiet(n_sweeps=2, scale=0.005) + np.array([made.response(), 0 * T])
    assert analyze(Sweeps(uv, made.RATE_HZ, counts=np.array([1000, 1000]))).response == "inconclusive"


def test_a_response_without_wave_v_names_none():
    early = 0.6 * np.sin(2 * np.pi * (T - 1.5) / 1.4) * np.exp(-0.5 * ((T - 2.4) / 0.6) ** 2)
    found = [analyze(made.sweeps(quiet(seed) + early), "adult", intervals=False) for seed in range(6)]
    assert all(a.response == "present" and a.peaks["I"] for a in found)
    assert sum(a.peaks["V"] is not None for a in found) <= 1


def test_what_lies_outside_the_window_changes_nothing():
    uv = quiet() + made.response()
    plain = analyze(made.sweeps(uv), intervals=False)
    early = replace(made.sweeps(np.pad(uv, ((0, 0), (80, 0)), constant_values=99)), start_ms=-5.0)
    assert analyze(early, intervals=False).to_dict() == plain.to_dict()


@pytest.mark.parametrize(
    ("sweeps", "cause"),
    [
        (made.sweeps(quiet()[:15]), "too few sweeps: got 15"),
        (Sweeps(0 * quiet()[:1], 16000, counts=np.array([2000])), "flat"),
        (Sweeps(quiet(scale=2)[:2], 16000, counts=np.array([1, 1])), "too few sweeps: the two traces"),
        (made.sweeps(quiet() * (np.arange(128) < 9)[:, None]), "only 9 of the 128"),
        (made.sweeps(quiet() * np.where(T == 5, np.nan, 1)), "NaN"),
        (made.sweeps(quiet() * (T < 0.5)), "flat"),
        (made.sweeps(np.arange(128)[:, None] * 0.1 * T), "flat"),
        (made.sweeps(np.tile(made.response(), (64, 1))), "63 exact copies"),
        (made.sweeps(quiet(), 160_000), "check rate_hz"),
    ],
)
def test_what_cannot_be_analysed_is_named(sweeps, cause):
    with pytest.raises(SignalError, match=cause):
        analyze(sweeps)
