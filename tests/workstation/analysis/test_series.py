from dataclasses import replace

import numpy as np
import pytest

from tests.support import made_series as made
from workstation.analysis import analyze, series_threshold

T = made.time_ms("adult")


def series(seed=0, threshold_db=28, profile="adult", **settings):
    return made.series(np.random.default_rng(seed), profile, threshold_db, **settings)


def plus(levels, shape_at):
    return [replace(s, uv=(s.uv + shape_at(s.level_db)).astype(np.float32)) for s in levels]


def ringing(size_uv=0.3):
    return size_uv * np.sin(2 * np.pi * 0.7 * T) * np.exp(-T / 6)


def test_the_series_finds_levels_that_cannot_stand_alone():
    alone = together = 0
    for seed in range(3):
        levels = series(seed, noisiness=1.5)
        alone += sum(analyze(sweeps, "adult").response == "present" for sweeps in levels)
        found = series_threshold(levels, "adult")
        together += sum(a.response == "present" for a in found.levels.values())
        assert (found.interval_db[0] or 0) <= 28 <= found.threshold_db <= found.interval_db[1]
    assert together >= alone + 3


@pytest.mark.parametrize("kind", made.NOISES)
@pytest.mark.parametrize("n_rows", [1, 2])
def test_noise_gives_no_threshold(kind, n_rows):
    for seed in range(3):
        found = series_threshold(series(seed, np.inf, kind=kind, n_rows=n_rows, step_db=20), "adult")
        assert found.threshold_db is None


def test_a_noisy_level_is_not_absent_and_lifts_no_threshold():
    levels = series(noisiness=0.5)
    levels[4] = replace(
        levels[4], uv=levels[4].uv + 0.4 * made.noise("1/f", np.random.default_rng(1), "adult", 2)
    )
    found = series_threshold(levels, "adult")
    assert (found.threshold_db, found.levels[40].response) == (30, "inconclusive")


def test_what_repeats_at_one_quiet_level_is_not_the_response():
    levels = plus(series(noisiness=0.3), lambda db: (db == 20) * 0.5 * np.sin(5 * T) * (T > 11.5))
    assert analyze(levels[2], "adult").response == "present"
    assert series_threshold(levels, "adult").threshold_db == 30


def test_absent_excludes_the_expected_response():
    quiet, noisy = (series_threshold(series(noisiness=n), "adult").levels[10] for n in (0.3, 2))
    assert (quiet.response, noisy.response) == ("absent", "inconclusive")
    assert "is excluded" in quiet.reason
    assert "could hide" in noisy.reason


def test_a_noisy_sub_average_counts_less():
    sweeps = series(n_rows=6)[-1]
    uv = sweeps.uv.copy()
    uv[0] += made.noise("1/f", np.random.default_rng(1), "adult", 1)[0]
    assert analyze(replace(sweeps, uv=uv), "adult").residual_nv < 1.5 * analyze(sweeps, "adult").residual_nv


def test_wave_v_stays_on_its_track():
    levels = plus(series(noisiness=0.3), lambda db: (db == 50) * 0.6 * np.exp(-(((T - 8.9) / 0.3) ** 2)))
    assert analyze(levels[5], "adult").peaks_ms["V"] == pytest.approx(8.9, abs=0.1)
    found = series_threshold(levels, "adult")
    for db in range(30, 90, 10):
        assert found.levels[db].peaks_ms["V"] == pytest.approx(5.6 + made.later_ms("adult", db), abs=0.2)


@pytest.mark.parametrize("n_rows", [1, 2])
@pytest.mark.parametrize(
    "size_at", [lambda db: 0.3, lambda db: 10 ** ((db - 70) / 20)], ids=["same", "growing"]
)
def test_a_shape_that_keeps_its_latency_is_an_artefact(n_rows, size_at):
    found = series_threshold(plus(series(0, np.inf, n_rows=n_rows), lambda db: ringing(size_at(db))), "adult")
    assert found.threshold_db is None
    assert not any(a.response == "present" for a in found.levels.values())
    assert n_rows == 1 or "artefact" in found.warnings[0]
    assert not any(any(a.peaks.values()) for a in found.levels.values())


def test_a_response_is_found_beside_a_fixed_artefact():
    found = series_threshold(plus(series(0, 38, noisiness=0.3), lambda db: ringing()), "adult")
    assert found.threshold_db in (40, 50)
    assert found.levels[80].peaks_ms["V"] == pytest.approx(5.6, abs=0.15)


@pytest.mark.parametrize("profile", made.SUBJECTS)
def test_one_average_has_its_peaks_named_and_its_noise_estimated(profile):
    subject, sweeps = made.SUBJECTS[profile], series(profile=profile, n_rows=1)[-1]
    found = analyze(sweeps, profile)
    assert (found.response, found.warnings) == ("present", ())
    assert found.peaks_ms["V"] == pytest.approx(subject.waves_ms[-1], abs=0.15)
    assert found.noise_range_nv[0] < 800 * subject.noise_uv < found.noise_range_nv[1]
    assert ("after the response" if profile != "mouse" else "may hold late waves") in found.noise_from


def test_one_average_of_an_artefacts_tail_is_no_response():
    sweeps = plus(series(0, np.inf, n_rows=1), lambda db: 20 * np.exp(-T / 1.3))[-1]
    assert analyze(sweeps, "adult").response == "inconclusive"


@pytest.mark.parametrize(
    ("subject", "sign", "profile", "advice"),
    [
        ("adult", -1, "adult", "try invert"),
        ("mouse", 1, "adult", "'mouse'"),
        ("adult", 1, "mouse", "'adult'"),
    ],
)
def test_a_better_profile_or_polarity_is_advised(subject, sign, profile, advice):
    sweeps = series(profile=subject, noisiness=0.3)[-1]
    assert analyze(sweeps, subject).warnings == ()
    assert advice in analyze(replace(sweeps, uv=sign * sweeps.uv), profile).warnings[-1]


def test_a_bad_level_costs_a_warning_and_a_masker_gives_no_threshold():
    levels = series(noisiness=0.5)
    found = series_threshold([replace(levels[0], uv=0 * levels[0].uv), *levels[1:]], "adult")
    assert found.threshold_db == 30
    assert "left out 0 dB" in found.warnings[0]
    assert series_threshold([replace(s, masked=True) for s in levels[-2:]], "adult").threshold_db is None
