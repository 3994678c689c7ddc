"""The wiring check, through the Python API, on a converter and ears that are not the simulator's."""

import numpy as np
import pytest
from scipy.signal import resample_poly

import wavefive
from device.exam.session import replay
from device.recording.reader import Recording
from tests.support.own_wiring import MONO, SOUND, leak, reasons, screen_through

FOUND, FAULT = "response found", "wiring fault"
AWKWARD = {"noise_uv": 30, "clock_error": 0.005, "latency_s": 0.21}


def calibration(left_uv, right_uv):
    left, right = ({"full_scale_db_pespl": 112, "loopback_uv": uv} for uv in (left_uv, right_uv))
    return {"left": left, "right": right, "delay_ms": 0.9}


@pytest.mark.parametrize("route", [{"noise_uv": 0}, AWKWARD])
@pytest.mark.parametrize("currents", [(1 / 1.1, 1 / 0.9), (1.1, 0.9), (0.8, 0.8)])
@pytest.mark.parametrize("separate", [False, True])
def test_sound_wiring_passes(separate, currents, route):
    result = screen_through(np.diag(currents), separate=separate, hearing=(True, True), seconds=7, **route)
    assert reasons(result) == [FOUND] * 2


@pytest.mark.parametrize("ears", ["both", "left"])
@pytest.mark.parametrize(
    ("separate", "currents"),
    [(False, MONO), (False, leak(-20)), (False, leak(-20, bridged=True)), (True, leak(-25))],
)
def test_a_leak_is_a_fault(separate, currents, ears):
    assert set(reasons(screen_through(currents, separate=separate, ears=ears, seconds=5, noise_uv=2))) == {
        FAULT
    }


@pytest.mark.parametrize(("clock_error", "rate_hz"), [(-0.02, 16_000), (0.012, 16_000), (0.02, 8000)])
def test_a_wrong_clock_does_not_hide_a_bridge(clock_error, rate_hz):
    route = {"clock_error": clock_error, "rate_hz": rate_hz, "noise_uv": 0}
    assert FOUND not in reasons(screen_through(leak(-20, bridged=True), separate=False, seconds=6, **route))
    assert reasons(screen_through(SOUND, separate=False, seconds=6, **route))[1] == FOUND


def test_a_one_way_leak_shows_only_with_a_loop_back_for_each_ear():
    currents = [[1, 0], [0.1, 1]]
    assert reasons(screen_through(currents, separate=False))[0] == FOUND
    assert reasons(screen_through(currents, separate=True, seconds=4))[0] == FAULT


@pytest.mark.parametrize(
    ("separate", "currents", "reason"),
    [(True, SOUND, FOUND), (True, SOUND[::-1], "channels swapped"), (False, MONO, "calibrate again")],
)
def test_equal_gains_need_a_loop_back_for_each_ear(separate, currents, reason):
    equal = {"gains_uv": (4e5, 4e5), "calibration": calibration(4e5, 4e5), "hearing": (True, True)}
    assert reasons(screen_through(currents, separate=separate, seconds=5, **equal)) == [reason] * 2


def test_both_loop_backs_are_stored_and_replayed(tmp_path):
    result = screen_through(leak(-25), separate=True, seconds=4, data=tmp_path)
    recording = Recording(result["recording"])
    assert all(block.right_loopback.any() for block in recording.blocks())
    assert replay(recording.header.setup, recording.blocks(), None).result == recording.result
    assert reasons(result) == [FAULT] * 2


def test_the_loop_back_may_change_its_shape(tmp_path):
    screening, rng = wavefive.Screening(seed=1, data=tmp_path), np.random.default_rng(1)
    loopback_uv = resample_poly(screening.sound(6 * 48_000) * [500_000, 250_000], 1, 3)
    for index, piece in enumerate(np.array_split(loopback_uv, 7)):
        screening.feed(rng.normal(0, 9, len(piece)), piece.sum(axis=1) if index % 3 == 2 else piece)
    screening.stop()
    recording = Recording(screening.result()["recording"])
    assert reasons(screening.result()) == ["stopped"] * 2
    assert (
        replay(recording.header.setup, recording.blocks(), recording.result.ended).result == recording.result
    )


@pytest.mark.parametrize(("currents", "reason"), [(SOUND, "stopped"), (SOUND[::-1], "channels swapped")])
@pytest.mark.parametrize("ear", ["left", "right"])
def test_the_steady_state_monitor_tells_equal_loop_backs_apart(ear, currents, reason):
    equal = {"gains_uv": (4e5, 4e5), "calibration": calibration(4e5, 4e5), "hearing": (False, False)}
    result = screen_through(currents, separate=True, seconds=6, protocol="assr", ears=ear, **equal)
    assert reasons(result) == [reason]
