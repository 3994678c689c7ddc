"""The tracker against the simulator's loop-back, whose true timing it is not told."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.stimulus import waveform
from dsp.stream import lock, onsets
from dsp.stream.conditioning import Conditioning
from dsp.stream.frames import Framer
from dsp.stream.front import FrontEnd
from dsp.stream.schedule import Player, Schedule
from dsp.stream.sorting import sort_sweeps
from hal.sources import simulated_world
from tests.support.twins.stream import add_up_twin, fit_slot_twin, sort_twin

HALF_SPAN = 0.02


def track(query="", kind="chirp", jitter_ms=13.75, seed=0, seconds=2, lost=(), unnoticed=0):
    """The cuts, the expected gains, and each scored slot's timing error in samples."""
    world = simulated_world(f"sim:deaf?{query}".rstrip("?"), seed)
    schedule = Schedule(bytes([seed]), waveform(kind, 48_000), 48_000, 60.9, jitter_ms)
    for ear in range(2 if jitter_ms else 1):
        schedule.play(ear, 0)
    gains = tuple(HALF_SPAN * uv for uv in world.earphones.loopback_uv)
    front = FrontEnd(schedule, Conditioning(world.rate_hz, 1.0, 2**23, (30, 1500), False), gains, 0.0)
    world.sound.start(Player(schedule, (HALF_SPAN, HALF_SPAN)).render)
    world.restart()
    counts = np.rint(np.column_stack(world.advance(seconds * world.rate_hz))).astype(np.int32)
    framer, cuts, edges = Framer(front.frame_samples), [], [0, *lost, len(counts)]
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        for frame in framer.process(start - unnoticed * (start > 0), counts[start:stop]):
            cuts += filter(None, front.process(frame)[:1])
    errors = {}
    for cut in cuts:
        for i in np.flatnonzero(np.isfinite(cut.slots.gains[:, 1, 0])):
            slot = cut.slots.first_slot + i
            assert slot not in errors
            errors[slot] = cut.slots.origins[i] - world.sample_of_frame(slot * 788 + schedule.waveform.anchor)
    return cuts, np.array(gains), np.array(list(errors.values()))


@given(
    st.integers(-24_000, 24_000), st.integers(5, 250), st.sampled_from([8000, 16_000]), st.integers(0, 255)
)
def test_onsets_are_found_to_a_fraction_of_a_sample(clock_ppm, latency_ms, rate, seed):
    cuts, gains, errors = track(
        f"clock_ppm={clock_ppm}&output_latency_ms={latency_ms}&rate={rate}", seed=seed
    )
    assert len(errors) > 70
    assert np.abs(errors).max() < 0.25  # the first slots after the lock are the worst
    assert np.abs(errors[20:]).max() < 0.2
    assert cuts[-1].slots.gains[-1, 0] == pytest.approx(gains, rel=0.05)


@pytest.mark.parametrize("rate", [8000, 16_000])
@pytest.mark.parametrize(
    ("kind", "jitter_ms"),
    [("click", 0), ("click", 12), ("chirp1", 8), ("chirp2", 12), ("chirp3", 12), ("chirp4", 12)],
)
def test_every_stimulus_can_be_followed(kind, jitter_ms, rate):
    _, _, errors = track(f"rate={rate}", kind, jitter_ms, seconds=3)
    assert len(errors) > 100
    assert np.abs(errors).max() < 0.5


@pytest.mark.parametrize("unnoticed", [0, 3, 40, 2000])
def test_the_schedule_is_found_again_after_a_miscounted_gap(unnoticed):
    cuts, _, errors = track(seconds=4, lost=(20_000, 22_500), unnoticed=unnoticed)
    assert len(errors) > 140
    assert np.abs(errors[-80:] + unnoticed).max() < 0.2
    for cut in cuts:
        touching = (cut.slots.origins > 20_000 - 500) & (cut.slots.origins < 22_500 - unnoticed + 190)
        assert np.isinf(cut.peak_uv[touching]).all()


def test_noise_alone_never_locks():
    assert track("silent=both", seconds=20)[0] == []


def test_kernels_match_plain_numpy(monkeypatch):
    settings = {"seconds": 2, "lost": (20_000, 20_100), "unnoticed": 2}
    cuts, gains, errors = track(**settings)
    for cut in cuts:
        compiled, plain = sort_sweeps(cut, gains, 6.0), sort_twin(cut, gains, 6.0)
        np.testing.assert_equal(vars(compiled), vars(plain))
    monkeypatch.setattr(lock, "_add_up", add_up_twin)
    monkeypatch.setattr(onsets, "fit_slot", fit_slot_twin)
    monkeypatch.setattr(onsets, "_track", onsets._track.py_func)
    plain_cuts, _, plain_errors = track(**settings)
    np.testing.assert_allclose(errors, plain_errors, atol=1e-6)
    np.testing.assert_allclose(cuts[-1].slots.gains, plain_cuts[-1].slots.gains, rtol=1e-6)
