from functools import cache

import numpy as np
import pytest

from device.exam.screening.learnt import detector_prior
from device.recording.prior import LEAST_SHIPPED_SHARE
from dsp.evidence.prior import TIME_MS
from dsp.evidence.shapes import newborn_prior
from tests.support.learning import made_ear, ringing, summarised
from tests.support.screening import deciding
from workstation.learning.protocol_file import learn_prior
from workstation.learning.summary import ADAPTATIONS, Baby


def slow(from_v_ms):
    return -1.17 * from_v_ms / 1.2 * np.exp(-((from_v_ms / 1.2) ** 2))


def ward(n_babies, seed, size_uv=0.3, **options):
    rng = np.random.default_rng(seed)
    ears = [
        made_ear(rng, size_uv * rng.lognormal(0, 0.25), rng.normal(11, 0.3), **options)
        for _ in range(2 * n_babies)
    ]
    return [Baby(ears[first : first + 2]) for first in range(0, len(ears), 2)]


def mean_response(prior, weeks=None):
    families = detector_prior(newborn_prior(), prior, weeks).families[-len(prior.families) :]
    responses = [family.sizes_uv[2] * family.shapes.mean(axis=0) for family in families]
    return np.average(responses, axis=0, weights=[family.share for family in families])


@cache
def usual():
    babies = ward(30, 1, stop_at=6)
    return babies, learn_prior(babies, simulated=True)


def test_it_finds_the_shape_and_latency_and_keeps_a_share_of_the_shipped_prior():
    prior = usual()[1]
    assert np.corrcoef(mean_response(prior), ringing(TIME_MS - 11))[0, 1] > 0.9
    assert prior.families[0].latency_sd_ms == pytest.approx(0.3, abs=0.1)
    assert (prior.shipped_share, prior.maturing, prior.same_shape < 0.5) == (LEAST_SHIPPED_SHARE, None, True)


def test_neither_stopping_early_nor_deaf_ears_bias_the_size():
    hearing = ward(70, 2, size_uv=0.12, stop_at=3, longest=10)
    prior = learn_prior(hearing + ward(20, 3, size_uv=0), simulated=True)
    # What each ear's own average shows, at the latency that fits it best.
    shapes, ears = (
        ringing(TIME_MS - np.arange(10, 12, 0.1)[:, None]),
        [e for baby in hearing for e in baby.ears],
    )
    shown = [
        (s @ e.contrasts[0] / (s**2).sum(1)).max() / e.precisions[0] for e in ears for s in [shapes @ e.view]
    ]
    seen = ears[0].view
    (family,) = prior.families
    response = family.size_uv * detector_prior(newborn_prior(), prior, None).families[-1].shapes @ seen
    learnt_uv = np.linalg.norm(response, axis=1).mean() / np.linalg.norm(ringing(TIME_MS - 11) @ seen)
    assert np.mean(shown) > 1.15 * 0.12
    assert learnt_uv == pytest.approx(0.12, rel=0.08)


def test_noise_teaches_nothing():
    assert learn_prior(ward(30, 4, size_uv=0), simulated=True) is None


@pytest.mark.parametrize("shape", [slow, lambda ms: ringing(ms) + 0.5 * slow(ms - 3)])
def test_one_baby_cannot_be_read_back_however_plain_its_response(shape):
    babies, without = usual()
    rng = np.random.default_rng(5)
    outlier = Baby([made_ear(rng, 1.0, 11, shape, stop_at=np.inf, longest=36) for _ in range(2)])
    including = learn_prior([*babies, outlier], simulated=True)
    assert len(including.families) == len(without.families)
    change = mean_response(including) - mean_response(without)
    assert np.abs(change).max() < 0.1 * np.ptp(mean_response(without))


def test_two_kinds_of_baby_become_two_families_and_both_ears_agree():
    prior = learn_prior(
        ward(22, 6, stop_at=6) + ward(22, 7, stop_at=6, shape=lambda ms: -slow(ms + 5)), simulated=True
    )
    assert len(prior.families) == 2 and prior.same_family > 0.8


def test_latency_and_size_follow_gestational_age():
    rng, babies = np.random.default_rng(8), []
    for weeks in rng.uniform(32, 42, 45):
        size_uv, latency_ms = 0.3 * np.exp(0.05 * (weeks - 37)), 11 - 0.15 * (weeks - 37)
        ears = [made_ear(rng, size_uv, rng.normal(latency_ms, 0.2), stop_at=7) for _ in range(2)]
        babies.append(Baby(ears, weeks if len(babies) % 9 else None))
    maturing = learn_prior(babies, simulated=True).maturing
    assert maturing.latency_ms_per_week == pytest.approx(-0.15, abs=0.04)
    assert maturing.log_size_per_week == pytest.approx(0.05, abs=0.025)


@pytest.mark.parametrize(("recovery_ms", "lateness_ms"), [(8, 0), (14, 4.5)])
def test_a_summary_is_plainest_under_the_ears_own_adaptation(recovery_ms, lateness_ms):
    source = (
        f"sim:term?rate=8000&noise_uv=1&amplitude_uv=1&recovery_ms={recovery_ms}&lateness_ms={lateness_ms}"
    )
    ears = summarised(source, protocol=deciding(max_seconds=5, min_sweeps=999))
    best = ADAPTATIONS[sum((ear.contrasts**2).sum(axis=1) / ear.precisions for ear in ears).argmax()]
    assert best.lateness_ms == pytest.approx(lateness_ms, abs=1.5) and best.recovery_ms >= 4
