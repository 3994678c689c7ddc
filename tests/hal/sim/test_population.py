"""The reference population, measured on what the simulator puts out wherever that is possible."""

import numpy as np
import pytest
from scipy import signal, stats

from hal.sources import simulated_world
from tests.support.playing import BARE, QUIET, amplitude_at, record, train, wave_v

NOISE_ONLY = "heart_uv=0&mains_uv=0"


@pytest.fixture(scope="module")
def babies():
    return [simulated_world("sim:normal", seed).baby for seed in range(1000)]


def band_power(eeg_uv, rate_hz, low_hz=50, high_hz=1500):
    frequency_hz, density = signal.welch(eeg_uv, rate_hz, nperseg=rate_hz // 2)
    return density[(frequency_hz >= low_hz) & (frequency_hz <= high_hz)].sum() * frequency_hz[1]


@pytest.mark.parametrize(
    ("pick", "distribution"),
    [
        (lambda baby: baby.ears[0].amplitude_uv, stats.lognorm(0.3, scale=0.30)),
        (lambda baby: baby.ears[1].amplitude_uv, stats.lognorm(0.3, scale=0.30)),
        (lambda baby: baby.ears[0].latency_ms, stats.norm(8.3, 0.6)),
        (lambda baby: baby.noise_uv, stats.lognorm(0.3, scale=2.0)),
        (lambda baby: baby.heart_per_min, stats.uniform(110, 50)),
        (lambda baby: baby.heart_uv, stats.uniform(5, 15)),
        (lambda baby: baby.mains_uv, stats.uniform(0, 5)),
        (lambda baby: baby.artefact_uv[0], stats.uniform(-1, 2)),
        (lambda baby: baby.clock_ppm, stats.uniform(-5000, 10_000)),
    ],
)
def test_drawn_values_follow_the_reference_population(babies, pick, distribution):
    assert stats.kstest([pick(baby) for baby in babies], distribution.cdf).pvalue > 0.001


def test_ears_are_drawn_apart_and_both_mains_frequencies_occur(babies):
    sizes = np.log([[ear.amplitude_uv for ear in baby.ears] for baby in babies])
    assert abs(np.corrcoef(sizes.T)[0, 1]) < 0.1
    assert np.mean([round(baby.mains_hz) == 50 for baby in babies]) == pytest.approx(0.5, abs=0.06)
    assert {round(baby.mains_hz) for baby in babies} == {50, 60}


def test_shapes_differ_between_ears_of_one_size_and_latency():
    ears = simulated_world("sim:normal?amplitude_uv=0.3&latency_ms=8", 3).baby.ears
    assert 0.5 < np.corrcoef([ear.response_uv[:800] for ear in ears])[0, 1] < 0.995


@pytest.mark.parametrize("rate", [8000, 16000])
@pytest.mark.parametrize("seed", range(4))
def test_the_recorded_response_has_the_drawn_size_and_latency(rate, seed):
    ear = seed % 2
    source = f"sim:normal?noise_uv=0&{NOISE_ONLY}&artefact_uv=0&rate={rate}"
    world, eeg_uv, _ = record(source, train([9000], ear=ear), seed=seed)
    size_uv, latency_ms = wave_v(world, eeg_uv, 9000)
    assert size_uv == pytest.approx(world.baby.ears[ear].amplitude_uv, rel=0.02)
    assert latency_ms == pytest.approx(world.baby.ears[ear].latency_ms, abs=0.025)


@pytest.mark.parametrize("rate", [8000, 16000])
@pytest.mark.parametrize("seed", range(3))
def test_the_background_has_the_drawn_level_in_its_band(rate, seed):
    world, eeg_uv, _ = record(f"sim:deaf?{NOISE_ONLY}&wander=0&burst_share=0&rate={rate}", None, 30, seed)
    assert np.sqrt(band_power(eeg_uv, rate)) == pytest.approx(world.baby.noise_uv, rel=0.02)


def test_without_muscle_each_octave_holds_the_same_power():
    _, eeg_uv, _ = record(
        f"sim:deaf?{NOISE_ONLY}&wander=0&burst_share=0&muscle_share=0&noise_uv=50", None, 60
    )
    octaves = [band_power(eeg_uv, 16_000, low, 2 * low - 1) for low in (50, 100, 200, 400)]
    assert max(octaves) / min(octaves) < 1.12


def level_over_time(options, seconds=1000):
    """The factor on the background, every 50 ms, found by dividing by the same noise held steady."""
    base = f"sim:deaf?{NOISE_ONLY}&rate=8000"
    varying, steady = (
        record(f"{base}&{extra}", None, seconds)[1][::400] for extra in (options, "wander=0&burst_share=0")
    )
    return varying / steady


def test_the_level_wanders_as_specified():
    log_level = np.log(level_over_time("burst_share=0"))
    assert log_level.std() == pytest.approx(0.35, rel=0.07)
    assert abs(np.median(log_level)) < 0.04
    assert np.corrcoef(log_level[:-20], log_level[20:])[0, 1] == pytest.approx(np.exp(-1), abs=0.08)


def test_bursts_are_5_to_20_times_for_a_twentieth_of_the_time():
    level = level_over_time("wander=0")
    bursts = level[level > 2]
    assert bursts.size / level.size == pytest.approx(0.05, abs=0.012)
    assert 4.99 < np.percentile(bursts, 2) < 7 and 18 < bursts.max() < 20.01


def test_heartbeat_and_mains_are_as_drawn():
    world, eeg_uv, _ = record("sim:deaf?noise_uv=0&mains_uv=0", None, 30)
    beats, _ = signal.find_peaks(eeg_uv, height=0.5 * eeg_uv.max())
    assert np.ptp(eeg_uv) == pytest.approx(world.baby.heart_uv, rel=0.03)
    assert 60 * world.true_rate_hz / np.diff(beats).mean() == pytest.approx(
        world.baby.heart_per_min, rel=0.02
    )

    world, eeg_uv, _ = record("sim:deaf?noise_uv=0&heart_uv=0&mains_drift_hz=0", None, 4)
    baby = world.baby
    for order in (1, 3):
        found_uv = amplitude_at(eeg_uv, order * baby.mains_hz, world.true_rate_hz)
        assert found_uv == pytest.approx(baby.mains_uv * abs(baby.mains_harmonics[order - 1]), rel=0.01)


def test_the_artefact_has_its_size_and_follows_polarity():
    anchors = [4800, 9600]
    _, eeg_uv, _ = record(f"sim:deaf?{QUIET}&artefact_uv=1", train(anchors, "chirp1", polarities=(1, -1)))
    assert np.ptp(eeg_uv[:2400]) == pytest.approx(2, rel=0.02)
    np.testing.assert_allclose(eeg_uv[800:2400], -eeg_uv[2400:4000], atol=0.005)
    assert not record(f"sim:deaf?{BARE}", train(anchors))[1].any()


def test_pinning_one_value_leaves_the_rest_of_the_baby_alone():
    free = simulated_world("sim:normal", 5).baby
    pinned = simulated_world("sim:deaf?left_amplitude_uv=2&noise_uv=7&mains_hz=55", 5).baby
    assert (pinned.ears[0].amplitude_uv, pinned.noise_uv, pinned.mains_hz) == (2, 7, 55)
    assert pinned.ears[1].amplitude_uv == free.ears[1].amplitude_uv
    assert (pinned.clock_ppm, pinned.mains_uv) == (free.clock_ppm, free.mains_uv)
