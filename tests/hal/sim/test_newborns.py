import numpy as np
import pytest
from scipy.signal import welch

from hal.sources import simulated_world
from tests.support.playing import BARE, record, train, wave_v

STILL = "heart_uv=0&mains_uv=0&wander=0&burst_share=0&noise_uv=20"
ADAPTING = f"sim:preterm?{BARE}&shape=bumps&amplitude_uv=0.3&latency_ms=9&recovery_ms=15&lateness_ms=3"


@pytest.mark.parametrize(
    ("name", "median_uv", "latency_ms", "recovery_ms", "lateness_ms"),
    [("term", 0.30, (8.3, 0.6), (4, 12), (1, 2.5)), ("preterm", 0.24, (9.6, 0.8), (10, 20), (2, 4))],
)
def test_the_populations_are_drawn_as_documented(name, median_uv, latency_ms, recovery_ms, lateness_ms):
    babies = [simulated_world(f"sim:{name}", seed).baby for seed in range(300)]
    ears = [ear for baby in babies for ear in baby.ears]
    logs = np.log([ear.amplitude_uv / median_uv for ear in ears])
    assert (logs.mean(), logs.std()) == pytest.approx((0, 0.35), abs=0.035)
    latencies_ms = np.array([ear.latency_ms for ear in ears])
    assert (latencies_ms.mean(), latencies_ms.std()) == pytest.approx(latency_ms, abs=0.08)
    drawn = np.array([(b.adaptation.recovery_ms, b.adaptation.lateness_ms, b.eeg_slope) for b in babies])
    np.testing.assert_allclose(np.c_[drawn.min(0), drawn.max(0)], [recovery_ms, lateness_ms, (1, 2)], 0.04)

    around_v = np.array([np.pad(e.response_uv, 480)[round(e.latency_ms * 48) + 192 :][:768] for e in ears])
    heights_uv = around_v[:, 288] - around_v[:, 288:528].min(axis=1)
    np.testing.assert_allclose(heights_uv, [ear.amplitude_uv for ear in ears], 1e-4)
    likeness = np.corrcoef(around_v)[np.triu_indices(len(ears), 1)]
    assert np.quantile(likeness, 0.05) < 0.4 and np.median(likeness) < 0.75


def second_response(source, first_sound, at):
    second_sound = train([at])
    both = second_sound.copy()
    both[: len(first_sound)] += first_sound
    world, eeg_uv, _ = record(source, both, 0.5)
    return wave_v(world, eeg_uv - record(source, first_sound, 0.5)[1], at)


@pytest.mark.parametrize("interval_ms", [12, 16.4, 25, 150])
def test_size_and_latency_follow_the_preceding_interval(interval_ms):
    first = 10_800  # the two stimuli then fall in different chunks
    size_uv, latency_ms = second_response(ADAPTING, train([first]), first + round(48 * interval_ms))
    tired, even = np.exp(-interval_ms / 15), np.exp(-16.4 / 15)
    assert size_uv == pytest.approx(0.3 * (1 - tired) / (1 - even), rel=0.02)
    assert latency_ms == pytest.approx(9 + 3 * (tired - even), abs=0.04)


@pytest.mark.parametrize(("options", "adapts"), [("", False), ("leak_db=-20", False), ("leak_db=-3", True)])
def test_the_other_channel_adapts_an_ear_only_if_it_arrives_nearly_as_loud(options, adapts):
    size_uv, _ = second_response(f"{ADAPTING}&right=deaf&{options}", train([4800], ear=1), 5587)
    assert size_uv == pytest.approx(0.3 if adapts else 0.3 / (1 - np.exp(-16.4 / 15)), rel=0.02)


def test_a_file_keeps_its_own_size_and_latency_unless_it_takes_the_populations(tmp_path):
    time_ms = np.arange(256) / 16
    np.save(tmp_path / "r.npy", np.exp(-((time_ms - 6) ** 2)) - np.exp(-((time_ms - 9) ** 2)))
    source = f"sim:preterm?response={tmp_path / 'r.npy'}"
    own, kept, moved = (
        simulated_world(s, 4).baby.ears[0]
        for s in ("sim:preterm", source, f"{source}&response_as=population&stretch=1.2")
    )
    assert (kept.amplitude_uv, kept.latency_ms) == pytest.approx((2, 6), rel=0.01)
    assert np.ptp(moved.response_uv) == pytest.approx(own.amplitude_uv, rel=0.01)
    peak_ms, trough_ms = moved.response_uv.argmax() / 48, moved.response_uv.argmin() / 48
    assert (peak_ms, trough_ms - peak_ms) == pytest.approx((own.latency_ms, 3.6), abs=0.05)


def test_a_population_can_be_shifted():
    own, shifted, slow, ringing = (
        simulated_world(f"sim:term?{options}", 4).baby.ears[0].response_uv
        for options in ("", "latency_shift_ms=1&size_scale=0.5", "shape=slow", "shape=ringing")
    )
    np.testing.assert_allclose(shifted[48:], own / 2, atol=1e-6)
    assert np.diff(slow).std() / slow.std() < 0.3 * np.diff(ringing).std() / ringing.std()


@pytest.mark.parametrize("slope", [1, 2])
def test_the_eeg_falls_with_its_slope(slope):
    _, eeg_uv, _ = record(f"sim:term?{STILL}&muscle_share=0&eeg_slope={slope}", seconds=8)
    frequency_hz, power = welch(eeg_uv, 16_000, nperseg=4000)
    assert np.polyfit(np.log(frequency_hz[8:150]), np.log(power[8:150]), 1)[0] == pytest.approx(-slope, 0.06)


def test_waking_adds_muscle_noise_for_a_spell():
    asleep, woken = (
        record(f"sim:term?{STILL}{more}", seconds=12)[1] for more in ("", "&wake_s=1&wake_to_s=11")
    )
    added_uv = (woken - asleep).reshape(48, -1).std(axis=1)
    assert not added_uv[:4].any() and not added_uv[44:].any()
    assert np.quantile(added_uv[12:36], 0.25) == pytest.approx(20 * 8**0.5, rel=0.2)


def test_a_baby_without_a_seed_is_the_same_at_another_rate():
    world = simulated_world("sim:term")
    slower = world.at_rate(8000)
    assert slower.rate_hz == 8000 and slower.sound is world.sound
    assert np.array_equal(slower.baby.ears[0].response_uv, world.baby.ears[0].response_uv)
