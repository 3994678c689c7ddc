"""The routing meter against the simulator's loop-backs, whose wiring it is not told."""

import numpy as np
import pytest

from dsp.stimulus import waveform
from dsp.stream import routing
from dsp.stream.conditioning import Conditioning
from dsp.stream.frames import Framer
from dsp.stream.front import FrontEnd
from dsp.stream.schedule import Player, Schedule
from hal.sources import simulated_world
from tests.support.twins import routing as twins

HALF_SPAN = 0.02


def measure(query, lost=(), seconds=3, when_due=True):
    """Every measurement, and the heights that sound wiring would give."""
    world = simulated_world(f"sim:deaf?{query}", 0)
    schedule = Schedule(b"key", waveform("chirp", 48_000), 48_000, 60.9, 13.75)
    schedule.play(0, 0)
    schedule.play(1, 0)
    gains = tuple(HALF_SPAN * uv for uv in world.earphones.loopback_uv)
    front = FrontEnd(schedule, Conditioning(world.rate_hz, 1.0, 2**23, (30, 1500), False), gains, 0.0)
    world.sound.start(Player(schedule, (HALF_SPAN, HALF_SPAN)).render)
    world.restart()
    counts = np.rint(world.advance_channels(seconds * world.rate_hz).T).astype(np.int32)
    framer, meter = Framer(front.frame_samples), routing.RoutingMeter(schedule, world.rate_hz)
    found, edges = [], [0, *lost, len(counts)]
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        for frame in framer.process(start, counts[start:stop]):
            batch, _ = front.process(frame)
            meter.take(frame, batch and batch.slots)
            if meter.due and when_due:
                found.append(meter.measure())
    return found or [meter.measure()], np.array(gains)


@pytest.mark.parametrize("lost", [(), (20_000, 20_400)])
def test_a_leak_is_measured_in_the_channel_that_it_reaches(lost):
    found, gains = measure("leak_to_left_db=-20&clock_ppm=9000", lost)
    assert found[-1].height[-1].diagonal() == pytest.approx(gains, rel=0.01)
    assert found[-1].rms[-1, 1, 0] == pytest.approx(0.1 * gains[0], rel=0.03)
    assert found[-1].rms[-1, 0, 1] < 0.003 * gains[1]


def test_a_measurement_that_is_long_overdue_takes_what_fits():
    (found,), gains = measure("clock_ppm=0", when_due=False)
    assert found.height[-1].diagonal() == pytest.approx(gains, rel=0.02)


@pytest.mark.parametrize("query", ["leak_db=-25&clock_ppm=-20000", "loopback=summed&rate=8000"])
def test_kernels_match_plain_numpy(monkeypatch, query):
    compiled, gains = measure(query, lost=(12_000, 12_300))
    for name in ("draw_stimuli", "fade", "accumulate", "solve"):
        monkeypatch.setattr(routing, f"_{name}", getattr(twins, f"{name}_twin"))
    plain, _ = measure(query, lost=(12_000, 12_300))
    assert len(compiled) > 3
    for ours, theirs in zip(compiled, plain, strict=True):
        for name, values in vars(ours).items():
            np.testing.assert_allclose(values, getattr(theirs, name), rtol=1e-4, atol=1e-7 * gains[0])
