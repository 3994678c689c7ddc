import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dsp.errors import SignalError
from dsp.stimulus import CHIRP_BANDS_HZ, waveform
from dsp.stream.schedule import Player, Schedule
from tests.support.twins.stream import render_twin


def schedule(key=b"key", kind="chirp", rate_hz=60.9, jitter_ms=13.75):
    made = Schedule(key, waveform(kind, 48_000), 48_000, rate_hz, jitter_ms)
    made.play(0, 0)
    made.play(1, 0)
    return made


@pytest.mark.parametrize(
    ("kind", "published_ms"),
    [("chirp", 10.12), ("chirp1", 6.19), ("chirp2", 2.02), ("chirp3", 0.88), ("chirp4", 0.51)],
)
def test_chirps_have_the_published_length_and_band(kind, published_ms):
    chirp = waveform(kind, 48_000)
    assert chirp.anchor / 48 == pytest.approx(published_ms, rel=0.07)
    assert np.ptp(chirp.samples) == pytest.approx(2)
    assert np.abs(chirp.samples[[0, -1]]).max() < 1e-9
    power, frequency_hz = np.abs(np.fft.rfft(chirp.samples, 48_000)) ** 2, np.arange(24_001)
    low_hz, high_hz = CHIRP_BANDS_HZ[kind]
    assert low_hz < frequency_hz @ power / power.sum() < high_hz


def test_the_broadband_chirp_has_ripple_but_no_tilt():
    power = np.abs(np.fft.rfft(waveform("chirp", 48_000).samples, 48_000)) ** 2
    assert np.abs(10 * np.log10(power[300:7000] / power[300:7000].mean())).max() < 3.5


def test_draws_are_uniform_and_independent_and_polarity_is_balanced():
    positions, signs = schedule().draws(0, 56_000)
    for ear in positions.T:
        assert stats.chisquare(np.bincount(ear, minlength=56)).pvalue > 0.001
        assert abs(np.corrcoef(ear[1:], ear[:-1])[0, 1]) < 0.02
    assert abs(np.corrcoef(positions.T)[0, 1]) < 0.02
    assert (signs[::2] == -signs[1::2]).all()
    assert abs(signs[::2].mean()) < 0.02
    assert (schedule(b"other").draws(0, 100)[0] != positions[:100]).mean() > 0.9


@given(st.lists(st.integers(0, 3000), max_size=12), st.sampled_from(["chirp", "click"]))
def test_sound_is_the_same_in_any_pieces(sizes, kind):
    made = schedule(kind=kind)
    made.silence(1, 10)
    player = Player(made, (0.1, 0.2))
    sound = np.concatenate([player.render(size) for size in [*sizes, 9000]])
    np.testing.assert_allclose(sound, render_twin(made, (0.1, 0.2), 60)[: len(sound)], atol=1e-7)
    assert not sound[11 * 788 :, 1].any()


def test_overlapping_chirps_raise_the_peak_by_under_1_db():
    sound = Player(schedule(), (1, 1)).render(48_000 * 30)
    assert np.abs(sound).max() < 10 ** (1 / 20) * np.abs(waveform("chirp", 48_000).samples).max()


@pytest.mark.parametrize("settings", [{"kind": "chirp1"}, {"rate_hz": 70}, {"rate_hz": 100, "jitter_ms": 0}])
def test_stimuli_that_would_pile_up_are_refused(settings):
    with pytest.raises(SignalError, match="lower rate_hz or jitter_ms"):
        schedule(**settings)
