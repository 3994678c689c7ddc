import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hal.sim.converter import convert
from hal.sources import simulated_world
from tests.support.playing import BARE, QUIET, Player, amplitude_at, record, train
from tests.support.twins.sim import convert_twin

CHIRPS = train(range(1000, 90_000, 788), polarities=(1, -1))
EVERYTHING = (
    "sim:normal?tone_uv=1&pulse_uv=2&skew=1&tail_df=3&step_s=0.3&noisy_from_s=0.4&artefact_asymmetry=0.3"
    "&artefact_tail_ms=3&artefact_rectified=0.2&crosstalk_db=-80&electrode_off_s=0.9&offset_mv=3"
)
STEADY = "sim:deaf?heart_uv=0&mains_uv=0&wander=0&burst_share=0"


@given(st.lists(st.integers(0, 9000), min_size=1, max_size=8))
def test_chunking_changes_nothing_and_sound_is_not_pulled_far_ahead(sizes):
    world, player = simulated_world(EVERYTHING, 1), Player(CHIRPS)
    world.sound.start(player)
    pieces = [np.stack(world.advance(n)) for n in sizes]
    _, *whole = record(EVERYTHING, CHIRPS, sum(sizes) / 16_000)
    np.testing.assert_array_equal(np.concatenate(pieces, axis=1), whole)
    assert player.frames / 48_000 - sum(sizes) / world.true_rate_hz < 0.3


def test_the_background_is_the_same_whatever_is_played():
    _, silent_uv, _ = record("sim:normal")
    _, played_uv, _ = record("sim:normal", CHIRPS)
    _, evoked_uv, _ = record("sim:normal?noise_uv=0&heart_uv=0&mains_uv=0", CHIRPS)
    assert np.ptp(evoked_uv) > 0.2
    np.testing.assert_allclose(played_uv - silent_uv, evoked_uv, atol=1e-4)


def test_each_run_has_new_noise_and_latency_and_a_seed_repeats_them_all():
    def runs(seed, lengths):
        world, out = simulated_world(STEADY, seed), []
        for length in lengths:
            world.restart()
            out.append((world.output_latency_s, world.advance(length)[0][:4000]))
        return out

    first, second = runs(1, (4000, 4000))
    assert first[0] != second[0] and abs(np.corrcoef(np.diff(first[1]), np.diff(second[1]))[0, 1]) < 0.1
    np.testing.assert_array_equal(runs(1, (50_000, 4000))[1][1], second[1])
    assert runs(None, (4000,))[0][0] != runs(None, (4000,))[0][0]


@pytest.mark.parametrize("rate", [8000, 16000])
@pytest.mark.parametrize("frequency_hz", [100, 1000, 3000, 6000, 10_000])
def test_the_loopback_has_the_sinc_response_and_its_aliases(rate, frequency_hz):
    sound = np.zeros((48_000, 2), np.float32)
    sound[:, 1] = 0.5 * np.sin(2 * np.pi * frequency_hz * np.arange(48_000) / 48_000)
    world, _, loopback_uv = record(f"sim:deaf?rate={rate}&clock_ppm=5000", sound, 0.9)
    ratio = 1_024_000 // rate
    angle = np.pi * frequency_hz / (world.true_rate_hz * ratio)
    gain = abs(np.sin(ratio * angle) / (ratio * np.sin(angle))) ** 3
    found_uv = amplitude_at(loopback_uv[rate // 4 :], frequency_hz, world.true_rate_hz)
    assert found_uv == pytest.approx(0.5 * world.earphones.loopback_uv[1] * gain, rel=0.005)


@pytest.mark.parametrize(("rate", "noise_uv"), [(8000, 6.93), (16000, 21.7)])
def test_the_loopback_has_the_datasheet_noise(rate, noise_uv):
    assert record(f"sim:deaf?rate={rate}", None, 4)[2].std() == pytest.approx(noise_uv, rel=0.02)


def test_clicks_arrive_when_the_drifting_clock_says_and_the_right_at_half_gain():
    sound = train([4800], "click", 65)
    sound = np.concatenate([sound, np.zeros((480_000, 2), np.float32), sound[:, ::-1]])
    world, _, loopback_uv = record("sim:deaf?clock_ppm=4000&output_latency_ms=50", sound, 11)
    areas = []
    for frame in (4802, 4802 + 5800 + 480_000):
        expected = (frame / 48_000 + 0.05) * 16_064 + 1.5
        near = np.arange(round(expected) - 5, round(expected) + 6)
        assert np.average(near, weights=loopback_uv[near]) == pytest.approx(expected, abs=0.02)
        assert world.sample_of_frame(frame) == pytest.approx(expected)
        areas.append(loopback_uv[near].sum())
    assert areas[1] / areas[0] == pytest.approx(0.5, rel=0.01)


@given(st.floats(16, 40), st.floats(2.9, 6.1))
def test_the_converter_kernel_matches_its_twin(first, step):
    a, b, c = np.random.default_rng(0).standard_normal((3, 700), np.float32)
    arguments = a, b, c, first, step, 100
    np.testing.assert_allclose(convert(*arguments), convert_twin(*arguments), atol=2e-3)


def test_a_noise_file_is_the_whole_background_looped_from_a_random_start(tmp_path):
    np.save(tmp_path / "n.npy", np.arange(1000.0))
    source = f"sim:deaf?noise={tmp_path / 'n.npy'}"
    first, second = (record(source, seed=seed)[1] for seed in (1, 2))
    np.testing.assert_array_equal(first, (first[0] + np.arange(16_000)) % 1000)
    assert first[0] != second[0]
    np.save(tmp_path / "n.npy", np.sin(2 * np.pi * 500 * np.arange(1600) / 16_000))
    assert amplitude_at(record(f"{source}&rate=8000")[1], 500, 8000) == pytest.approx(0.985, abs=0.005)


@pytest.mark.parametrize(
    ("options", "frames"),
    [("tone_uv=0.6", 788), ("pulse_uv=0.6", 788), ("tone_uv=0.6&slot_frames=1019", 1019)],
)
def test_locked_interference_keeps_step_with_the_sound_clock(options, frames):
    world, eeg_uv, _ = record(f"sim:deaf?noise_uv=0&heart_uv=0&mains_uv=0&clock_ppm=3000&{options}", None, 30)
    slots = [
        np.interp(world.sample_of_frame(slot * frames + np.arange(frames)), np.arange(eeg_uv.size), eeg_uv)
        for slot in (0, 1200)
    ]
    assert np.ptp(slots[0]) == pytest.approx(1.2, rel=0.01)
    np.testing.assert_allclose(*slots, atol=0.04)


def test_mains_drifts():
    eeg_uv = record("sim:deaf?noise_uv=0&heart_uv=0&mains_uv=5&mains_hz=50&mains_drift_hz=1", None, 60)[1]
    assert np.ptp(np.abs(np.fft.rfft(eeg_uv.reshape(15, -1))).argmax(axis=1) / 4) > 1


def test_noise_can_be_skewed_or_heavy_tailed():
    plain, skewed, heavy = (record(f"{STEADY}&{extra}", None, 10)[1] for extra in ("", "skew=3", "tail_df=3"))
    assert abs(stats.skew(plain)) < 0.2 and abs(stats.kurtosis(plain)) < 0.3
    assert stats.skew(skewed) > 2 and stats.kurtosis(heavy) > 5


def test_steps_and_a_noisy_spell_multiply_the_noise_at_their_times():
    plain_uv = record(STEADY, None, 4)[1]
    stepped_uv = record(f"{STEADY}&step_s=1&noisy_from_s=1.5&noisy_to_s=2.5&noisy_gain=10", None, 4)[1]
    np.testing.assert_allclose(stepped_uv, plain_uv * np.repeat([1, 1, 4, 40, 10, 1, 4, 4], 8000), rtol=1e-5)


def test_unequal_artefact_survives_alternating_polarity_and_a_tail_outlasts_the_stimulus():
    def pair(options):
        sound = train([4800, 9600], "click", polarities=(1, -1))
        eeg_uv = record(f"sim:deaf?{QUIET}&artefact_uv=10&{options}", sound)[1]
        return eeg_uv[1900:2100], eeg_uv[3500:3700]

    for options in ("artefact_asymmetry=0.5", "artefact_rectified=0.5"):
        first, second = pair(options)
        assert first.sum() / second.sum() == pytest.approx(-3, rel=0.01)
    assert not pair("")[0][60:].any()
    tail_uv = pair("artefact_tail_ms=4")[0]
    assert tail_uv[60 + 64] / tail_uv[60] == pytest.approx(np.exp(-1), rel=0.01)


def test_crosstalk_copies_the_loopback_into_the_eeg():
    _, eeg_uv, loopback_uv = record(f"sim:deaf?{BARE}&crosstalk_db=-60", CHIRPS)
    assert eeg_uv @ loopback_uv / (loopback_uv @ loopback_uv) == pytest.approx(1e-3, rel=0.02)
