import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.sim.bursts import find_bursts
from hal.sim.repeats import Repeats, add_copies, find_marks
from tests.support.playing import BARE, amplitude_at, half_span, record, train, wave_v
from tests.support.twins.sim import add_copies_twin, find_bursts_twin, find_marks_twin

PINNED = f"sim:normal?{BARE}&amplitude_uv=0.3&latency_ms=8.3"
AT = 4800


def heard(source=PINNED, **stimulus):
    world, eeg_uv, _ = record(source, train([AT], **stimulus), 0.25)
    return wave_v(world, eeg_uv, AT) if eeg_uv.any() else (0, None)


def test_a_click_gives_six_tenths_at_the_same_latency():
    size_uv, latency_ms = heard(kind="click")
    assert size_uv == pytest.approx(0.18, rel=0.01)
    assert latency_ms == pytest.approx(8.3, abs=0.02)


def test_polarity_makes_no_difference():
    assert heard(polarities=(-1,)) == heard()


def test_lower_levels_give_smaller_and_later_responses_and_then_none():
    sizes_uv, latencies_ms = zip(*(heard(db_nhl=level) for level in (70, 50, 35, 25, 15)), strict=True)
    assert (np.diff(sizes_uv) < -0.05).all() and (np.diff(latencies_ms) > 0.3).all()
    assert heard(db_nhl=9.9)[0] == 0
    assert heard(f"{PINNED}&loss_db=20", db_nhl=55) == pytest.approx(heard(), rel=1e-3)


def test_band_chirps_give_smaller_responses_and_low_bands_later_ones():
    sizes_uv, latencies_ms = zip(*(heard(kind=f"chirp{band}") for band in (1, 2, 3, 4)), strict=True)
    assert all(0.09 < size_uv < 0.26 for size_uv in sizes_uv)
    assert (np.diff(latencies_ms) < -0.3).all() and latencies_ms[-1] == pytest.approx(8.3, abs=0.1)


def test_a_falling_chirp_is_a_poor_stimulus():
    _, eeg_uv, _ = record(PINNED, train([AT])[::-1], 0.25)
    assert 0 < np.ptp(eeg_uv) < 0.18


@pytest.mark.parametrize(
    ("options", "ear", "responds"),
    [
        ("left=deaf", 0, False),
        ("left=deaf", 1, True),
        ("right=deaf", 1, False),
        ("left=deaf&swapped=1", 0, True),
        ("left=deaf&swapped=1", 1, False),
        ("silent=left", 0, False),
        ("silent=left", 1, True),
        ("silent=both", 1, False),
        ("silent=both&silent_s=0.2", 1, True),
        ("earphone_db=-30", 0, False),
    ],
)
def test_only_a_hearing_ear_that_gets_the_sound_responds(options, ear, responds):
    assert (heard(f"{PINNED}&{options}", ear=ear)[0] > 0) == responds


def test_silence_gives_nothing():
    assert not record(PINNED, np.zeros((48_000, 2), np.float32))[1].any()


@pytest.mark.parametrize(
    "spacings", [(788,), (511, 1065, 508, 788), (400, 800, 130, 900, 160, 1100, 1400), (130, 1200), (450,)]
)
def test_every_chirp_of_a_train_is_answered_once_even_if_they_touch_or_overlap(spacings):
    anchors = (AT + np.cumsum(np.resize(spacings, 150))).tolist()
    world, eeg_uv, _ = record(PINNED, train(anchors, polarities=(1, -1, -1)), 3)
    response_uv = world.baby.ears[0].response_uv
    frames = np.arange(response_uv.size) + 48 * world.earphones.delay_ms
    samples = np.arange(eeg_uv.size)
    expected_uv = sum(np.interp(samples, world.sample_of_frame(at + frames), response_uv) for at in anchors)
    assert np.abs(eeg_uv - expected_uv).max() < (0.002 if len(spacings) > 2 or spacings == (788,) else 0.02)


def test_a_response_file_is_used_at_its_own_size_from_latency_zero(tmp_path):
    time_ms = np.arange(256) / 16
    np.save(tmp_path / "r.npy", 0.5 * np.exp(-((time_ms - 7) ** 2)) - 0.2 * np.exp(-((time_ms - 10) ** 2)))
    source = f"sim:normal?{BARE}&response={tmp_path / 'r.npy'}"
    for stimulus in ({}, {"kind": "click"}, {"db_nhl": 60}):
        assert heard(source, **stimulus) == pytest.approx((0.7, 7), abs=0.012)
    assert heard(f"{source}&amplitude_uv=0.3&latency_ms=9") == pytest.approx((0.3, 9), abs=0.012)
    assert heard(source, db_nhl=20)[0] < 0.4
    assert heard(source.replace("normal", "deaf"))[0] == 0


def tone(modulation_hz, carrier_hz=1000, depth=1.0, db_nhl=35):
    time_s = np.arange(3 * 48_000) / 48_000
    envelope = (1 - depth * np.cos(2 * np.pi * modulation_hz * time_s)) / (1 + depth)
    left = half_span("am_tone", db_nhl) * envelope * np.sin(2 * np.pi * carrier_hz * time_s)
    return np.stack([left, 0 * left], axis=1).astype(np.float32)


@pytest.mark.parametrize(("modulation_hz", "carrier_hz"), [(40, 1000), (15, 250), (40.68, 2000), (93, 3000)])
def test_a_modulated_tone_gives_a_steady_state_response(modulation_hz, carrier_hz):
    eeg_uv = record(f"{PINNED}&assr_uv=0.2", tone(modulation_hz, carrier_hz), 2.5)[1][8000:]
    assert amplitude_at(eeg_uv, modulation_hz, 16_000) == pytest.approx(0.2, rel=0.02)
    assert amplitude_at(eeg_uv, 2 * modulation_hz, 16_000) == pytest.approx(0.05, rel=0.04)
    assert eeg_uv.var() == pytest.approx((0.2**2 + 0.05**2) / 2, rel=0.04)


@pytest.mark.parametrize("sound", [tone(40, depth=0), tone(40, db_nhl=5)])
def test_a_steady_or_faint_tone_gives_none(sound):
    assert np.abs(record(PINNED, sound, 2.5)[1][8000:]).max() < 0.001


@given(st.lists(st.sampled_from([0.0, 0.0, 0.0, -0.0, 0.25, -0.5, 1e-9]), max_size=60))
def test_the_burst_kernel_matches_its_twin(values):
    sound = np.array(values, np.float32)
    np.testing.assert_array_equal(find_bursts(sound), find_bursts_twin(sound))


@given(
    st.lists(st.integers(128, 1400), min_size=1, max_size=12), st.lists(st.sampled_from([1, -1]), min_size=1)
)
def test_overlapping_chirps_are_taken_apart_exactly_and_other_sound_is_not(spacings, polarities):
    anchors = [1000, *(2000 + np.cumsum(spacings))]
    sound = train(anchors, polarities=polarities)[:, 0].copy()
    copies = Repeats().find(sound, 0, sound.size)
    np.testing.assert_array_equal(np.diff(copies.firsts), np.diff(anchors))
    np.testing.assert_array_equal(
        copies.signs * copies.signs[0] * polarities[0], np.resize(polarities, len(anchors))
    )
    sound[anchors[-1] - 100] += 1e-4
    assert Repeats().find(sound, 0, sound.size) is None


@given(st.lists(st.integers(-2, 2), min_size=5, max_size=80), st.lists(st.integers(-20, 100), max_size=5))
def test_the_repeat_kernels_match_their_twins(values, firsts):
    sound, mark = np.array(values, np.float32), np.array([2, -1], np.float32)
    np.testing.assert_array_equal(find_marks(sound, mark), find_marks_twin(sound, mark))
    arguments = (
        np.arange(9, dtype=np.float32),
        np.array(firsts, np.int64),
        np.arange(len(firsts), dtype=np.float32),
    )
    expected = sound.copy()
    add_copies(sound, *arguments), add_copies_twin(expected, *arguments)
    np.testing.assert_array_equal(sound, expected)
