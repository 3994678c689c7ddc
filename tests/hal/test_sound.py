"""The sound callbacks and the decimator, driven by hand."""

import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import freqz

from hal.alsa import decimator
from hal.alsa.decimator import Decimator
from hal.alsa.driver import QUEUE_BLOCKS, DuplexCard, Wiring
from hal.errors import LinkLost, SoundError
from hal.interface import Gap
from hal.sound import SoundCard
from tests.support.events import assert_accounted_for, gaps, joined, pieces, samples


class Stream:
    active = False

    def open(self, callback):
        self.callback = callback
        return self

    def start(self):
        self.active = True

    def close(self):
        self.active = False

    def play(self, underflow=False):
        out = np.full((960, 2), np.nan, np.float32)
        self.callback(out, 960, None, SimpleNamespace(output_underflow=underflow))
        return out

    def exchange(self, frames=(0.5, -0.25), time_s=0.0, xrun=False):
        out = np.full((960, 2), np.nan, np.float32)
        frames = np.broadcast_to(np.float32(frames), (960, 2))
        self.callback(frames, out, 960, SimpleNamespace(inputBufferAdcTime=time_s), xrun)
        return out


def steady(n):
    return np.full((n, 2), 0.25, np.float32)


def duplex(**keywords):
    stream = Stream()
    card = DuplexCard("test", Wiring(1000, 1000, **keywords), stream.open, silence_s=60)
    card.start()
    return stream, card


@pytest.mark.parametrize(
    "bad",
    [
        lambda n: 1 / 0,
        lambda n: None,
        lambda n: steady(1),
        lambda n: steady(n)[:, :1],
        lambda n: steady(n) * np.nan,
        lambda n: steady(n) * 5,
    ],
)
def test_a_bad_render_is_silent_for_good_and_is_raised(bad):
    renders = iter([steady, bad, steady])
    stream = Stream()
    sound = SoundCard(stream.open)
    sound.start(lambda n: next(renders)(n))
    assert (stream.play() == 0.25).all()
    sound.check()
    assert (stream.play() == 0).all() and (stream.play() == 0).all()
    with pytest.raises(SoundError, match="stimulus could not be made"):
        sound.check()
    sound.start(steady)
    assert (stream.play(underflow=True) == 0.25).all() and sound.n_underruns == 1
    sound.check()

    stream, card = duplex()
    card.sound.start(bad)
    assert (stream.exchange() == 0).all()
    with pytest.raises(SoundError):
        card.read(0)


def test_a_stream_that_ends_or_hangs_is_raised():
    stream = Stream()
    sound = SoundCard(stream.open, silence_s=0.01)
    sound.start(steady)
    time.sleep(0.02)
    with pytest.raises(SoundError, match="has stopped"):
        sound.check()
    sound = SoundCard(stream.open, silence_s=60)
    sound.start(steady)
    stream.active = False
    with pytest.raises(SoundError, match="has stopped"):
        sound.check()
    sound.stop()
    sound.check()


def test_a_card_that_cannot_start():
    def refuse(_):
        raise RuntimeError("Device unavailable")

    with pytest.raises(SoundError, match="Device unavailable"):
        SoundCard(refuse).start(steady)
    with pytest.raises(LinkLost, match="Device unavailable"):
        DuplexCard("test", Wiring(1000, 1000), refuse).start()


def test_one_stream_serves_both_until_both_have_stopped():
    stream, card = duplex(eeg=2, loopback=1)
    assert (stream.exchange() == 0).all()
    card.sound.start(steady)
    assert (stream.exchange() == 0.25).all()
    np.testing.assert_allclose(card.read(0)[0].counts[0], [-(2**21), 2**22], rtol=1e-6)
    card.sound.stop()
    assert (stream.exchange() == 0).all() and stream.active
    card.stop()
    assert not stream.active


@pytest.mark.parametrize(("resumed_s", "n_lost"), [(5.1, 4 * 320 + 20), (0.0, 320 + 20), (1e9, 320 + 20)])
def test_an_xrun_is_a_gap_sized_by_any_credible_timestamps(resumed_s, n_lost):
    stream, card = duplex()
    stream.exchange(xrun=True)  # while starting up
    stream.exchange(time_s=5.0)
    stream.exchange(xrun=True)
    stream.exchange(time_s=resumed_s)
    events = card.read(0)
    assert_accounted_for(events)
    assert gaps(events) == [Gap(300, n_lost)]


def test_a_reader_that_stalls_gets_an_exact_gap_from_a_bounded_queue():
    stream, card = duplex()
    for _ in range(QUEUE_BLOCKS + 7):
        stream.exchange()
    assert gaps(card.read(0)) == [Gap(0, 7 * 320)]


def test_an_error_in_the_callback_is_a_lost_link():
    stream, card = duplex()
    out = np.ones((960, 2), np.float32)
    stream.callback(out, out, 960, None, False)
    assert not out.any()
    with pytest.raises(LinkLost, match="callback failed"):
        card.read(0)


def test_a_mono_input_fails_the_self_test(monkeypatch):
    stream, card = duplex()
    rng, read = np.random.default_rng(0), card.read
    monkeypatch.setattr(card, "read", lambda _: (stream.exchange(rng.normal(0, 0.01, (960, 1))), read(0))[1])
    assert [check.name for check in card.self_test() if not check.ok] == ["two channels"]


def test_the_filter_keeps_the_band_and_stops_aliases():
    hz, gain = freqz(decimator.TAPS / 2**24, fs=48_000, worN=2400)
    assert abs(abs(gain[hz <= 4000]) - 1).max() < 0.001
    assert abs(gain[hz >= 8000]).max() < 10 ** (-75 / 20)


def test_both_channels_have_the_same_known_delay():
    def waves(frame):
        return 0.5 * np.sin(2 * np.pi * np.outer(frame / 48_000, [300, 3100]))

    numbers, counts = samples(Decimator().process(0, waves(np.arange(4800)).astype(np.float32)))
    np.testing.assert_allclose(counts / 2**23, waves(3 * numbers + 30), atol=3e-4)


def test_one_clipped_frame_survives_the_filter():
    frames = np.zeros((300, 2), np.float32)
    frames[151, 0] = 32767 / 32768
    counts = Decimator().process(0, frames)[0].counts
    assert np.argwhere(abs(counts) >= decimator.CLIP_COUNTS).tolist() == [[40, 0]]


@given(st.integers(0, 1000), st.lists(st.integers(0, 1000), max_size=30), st.integers(1, 100))
def test_chunking_never_changes_the_decimated_events(seed, cuts, n_lost):
    frames = np.random.default_rng(seed).normal(0, 0.3, (1000, 2)).astype(np.float32)
    whole, chunked, expected, events = Decimator(), Decimator(), [], []
    for first_frame in (0, 1000 + n_lost):
        expected += whole.process(first_frame, frames)
        for chunk in pieces(frames, cuts):
            events += chunked.process(first_frame, chunk)
            first_frame += len(chunk)
    assert_accounted_for(events)
    assert joined(events) == joined(expected)
