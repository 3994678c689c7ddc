"""The rows of the hazard table in docs/decision.md. A defence is shown to matter by taking it out."""

import threading
from unittest.mock import patch

import numpy as np
import pytest
from msgspec.structs import replace

from device.exam.screening.rule import EarStatistics
from device.exam.session import examine, plan, replay, screen
from device.exam.views import State
from device.recording.protocol import load_protocol
from device.recording.results import EARS, Outcome, Reason
from dsp.evidence.template import TemplateModel
from dsp.stream import schedule
from hal.sources import open_rig
from tests.support.own_wiring import SOUND, reasons, screen_through, unwatched
from tests.support.screening import NEWBORN, deciding, run, said

LOUD = "sim:normal?amplitude_uv=1&noise_uv=0.7&burst_share=0"
LEFT_DEAF = f"{LOUD}&left=deaf"
CLASSIC = deciding(load_protocol("classic"), min_sweeps=100)
BUILDS = ["loopback=each", "loopback=summed"]
WAYS = {"both": (NEWBORN, EARS), "one": (NEWBORN, ("left",)), "classic": (CLASSIC, EARS)}


def left(source, *arguments):
    return run(source, *arguments)[0].ears["left"]


def stimulating(**changes):
    return replace(NEWBORN, stimulus=replace(NEWBORN.stimulus, **changes))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize("fault", ["mono=1", "leak_db=-15", "leak_db=-20&leak_inverted=1"])
def test_a_leak(fault, build, way):
    source = f"{LEFT_DEAF}&{build}&{fault}"
    if build == BUILDS[0]:
        with unwatched():
            assert left(source, WAYS[way][0], ("left",)).outcome is Outcome.PASS
    result, setup, tape = run(source, *WAYS[way])
    assert set(said(result)) == {(Outcome.INCOMPLETE, Reason.WIRING)}
    assert not any(State.PASS in shown.values() for shown in tape.shown)
    assert replay(setup, tape.blocks, result.ended).result == result


@pytest.mark.parametrize("jitter_ms", [2, 6, 13.75])
@pytest.mark.parametrize(
    "fault", ["leak_to_right_db=-25", "leak_to_left_db=-25", "loopback=summed&leak_db=-20"]
)
def test_a_faint_leak_is_found_at_any_jitter(fault, jitter_ms):
    result = run(f"{LEFT_DEAF}&{fault}", stimulating(jitter_ms=jitter_ms))[0]
    assert said(result) == [(Outcome.INCOMPLETE, Reason.WIRING)] * 2


@pytest.mark.parametrize("build", BUILDS)
def test_a_poor_shared_return(build):
    source = f"{LEFT_DEAF}&{build}&return_ohm=4"
    with unwatched():
        assert left(source).outcome is Outcome.PASS
    assert left(source).reason is Reason.WIRING


@pytest.mark.parametrize("fault", ["return_open=1", "leak_db=-20"])
@pytest.mark.parametrize(
    ("build", "reason"), list(zip(BUILDS, (Reason.WIRING, Reason.CALIBRATION), strict=True))
)
def test_a_calibration_made_through_a_leak(fault, build, reason):
    source = f"{LEFT_DEAF}&{build}&{fault}&calibrated=faulty"
    with unwatched():
        assert left(source).outcome is Outcome.PASS
    assert said(run(source)[0]) == [(Outcome.INCOMPLETE, reason)] * 2


@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ("leak_db=-15", [Reason.WIRING, Reason.WIRING]),
        ("mono=1&fault_to_s=5.5", [Reason.WIRING, Reason.WIRING]),
        ("earphone_open=left", [Reason.NO_STIMULUS, Reason.OTHER_EAR]),
        ("earphone_open=right", [Reason.OTHER_EAR, Reason.NO_STIMULUS]),
    ],
)
def test_a_late_fault_voids_a_response_that_was_already_found(build, fault, named):
    source, protocol = (
        f"{LEFT_DEAF}&{build}&{fault}&fault_s=4",
        deciding(refer_response_uv=0.05, max_seconds=20),
    )
    with unwatched():
        assert run(source, protocol)[0].ears["right"].outcome is Outcome.PASS
    result, _, tape = run(source, protocol)
    assert said(result) == [(Outcome.INCOMPLETE, reason) for reason in named]
    shown = {states["right"] for states in tape.shown}
    assert State.HELD in shown
    assert State.PASS not in shown


@pytest.mark.parametrize(
    ("trouble", "outcome"),
    [("wake_s=900", Outcome.PASS), ("unplug_s=4", Outcome.PASS), ("mono=1&fault_s=4.5", Outcome.INCOMPLETE)],
)
def test_cut_short_a_response_stands_unless_the_wiring_is_in_doubt(trouble, outcome):
    stop = threading.Event()
    with open_rig(f"{LEFT_DEAF}&{trouble}", seed=1, fast=True, wire=False) as rig:
        examination = examine(plan(rig, deciding(refer_response_uv=0.05), EARS, seed=1))

        def stop_at_five_seconds(block, _):
            assert examination.done or examination.progress().ears["right"].result is None
            if block.first_sample > 5 * rig.amplifier.info.rate_hz:
                stop.set()

        result = screen(rig, examination, stop=stop, on_samples=stop_at_five_seconds)
    assert [ear.outcome for ear in result.ears.values()] == [Outcome.INCOMPLETE, outcome]


def test_a_dead_loop_back_cannot_hide_a_leak():
    source = f"{LEFT_DEAF}&leak_to_right_db=-10&loopback_open=right"
    with unwatched():
        assert left(source, NEWBORN, ("left",)).outcome is Outcome.PASS
    assert left(source, NEWBORN, ("left",)).reason is Reason.OTHER_EAR


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("build", BUILDS)
def test_swapped_channels(build, way):
    result = run(f"{LEFT_DEAF}&{build}&swapped=1", *WAYS[way])[0]
    assert set(said(result)) == {(Outcome.INCOMPLETE, Reason.CHANNELS_SWAPPED)}


def test_swapped_channels_of_equal_gain():
    ear = {"full_scale_db_pespl": 112, "loopback_uv": 4e5}
    equal = {"gains_uv": (4e5, 4e5), "calibration": {"left": ear, "right": ear, "delay_ms": 0.9}}
    with unwatched():
        assert reasons(screen_through(SOUND[::-1], separate=True, seconds=5, **equal))[0] == Reason.RESPONSE
    assert (
        reasons(screen_through(SOUND[::-1], separate=True, seconds=5, **equal))[0] == Reason.CHANNELS_SWAPPED
    )


def test_a_louder_volume_than_was_calibrated():
    source = f"{LOUD}&loss_db=40"
    assert left(f"{source}&earphone_db=20").reason is Reason.WRONG_LEVEL
    assert (
        left(f"{source}&sensitivity_db=20").outcome is Outcome.PASS
    )  # the same sound, unseen by the loop-back


def test_earphones_on_the_wrong_ears_are_not_seen():
    assert [outcome for outcome, _ in said(run(f"{LEFT_DEAF}&earphones_swapped=1")[0])] == ["PASS", "REFER"]


def test_sound_crossing_the_head():
    source = f"{LEFT_DEAF}&interaural_db=40"
    assert left(source, stimulating(level_db_nhl=70), ("left",)).outcome is Outcome.PASS
    assert left(source, NEWBORN, ("left",)).outcome is Outcome.REFER


def test_under_classic_the_other_ears_checks_pass_nothing():
    assert said(run(LEFT_DEAF, CLASSIC, ("left",))[0]) == [(Outcome.REFER, Reason.NO_RESPONSE)]


@pytest.mark.parametrize(
    "source",
    [
        "artefact_uv=10&artefact_rectified=0.5&artefact_tail_ms=3",
        "microphonic_uv=3&microphonic_ms=8&microphonic_hz=400&microphonic_asymmetry=0.4",
    ],
)
def test_what_follows_the_stimulus_without_hearing(source):
    source, eager = f"sim:deaf?noise_uv=1&{source}", deciding(alpha=1e-3, fsp_gate=0, max_seconds=30)
    with (
        patch.object(EarStatistics, "picked_up", False),
        patch.object(TemplateModel, "clear_of", lambda *_: 1),
    ):
        assert Outcome.PASS in dict(said(run(source, eager)[0]))
    assert Outcome.PASS not in dict(said(run(source, eager)[0]))


@pytest.mark.parametrize("source", ["microphonic_uv=3&microphonic_asymmetry=0", "crosstalk_db=-60"])
def test_both_polarities_cancel_what_follows_the_polarity(source):
    source = f"sim:deaf?noise_uv=0.7&burst_share=0&{source}"
    page = schedule._page
    with patch.object(schedule, "_page", lambda *arguments: abs(page(*arguments))):
        assert left(source).outcome is not Outcome.REFER
    assert [outcome for outcome, _ in said(run(source)[0])] == [Outcome.REFER] * 2


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize("impedances", [(0.9, 1.1), (1.1, 0.9)])
def test_earphones_a_tenth_off_their_impedance_are_no_fault(impedances, build, way):
    earphones = "earphone_ohm=1000&left_impedance={}&right_impedance={}".format(*impedances)
    assert set(said(run(f"{LOUD}&{build}&{earphones}", *WAYS[way])[0])) == {(Outcome.PASS, Reason.RESPONSE)}


@pytest.mark.parametrize("kind", ["click", "chirp1", "chirp2", "chirp3", "chirp4"])
@pytest.mark.parametrize("build", [*BUILDS, *(f"{build}&rate=8000" for build in BUILDS)])
def test_every_stimulus_shows_the_wiring(kind, build):
    protocol = deciding(stimulating(kind=kind, rate_hz=40, level_db_nhl=45), refer_response_uv=1)
    assert left(f"sim:deaf?{build}&noise_uv=0.7", protocol).outcome is Outcome.REFER
    assert left(f"sim:deaf?{build}&leak_db=-15", protocol).reason is Reason.WIRING


@pytest.mark.parametrize("rate_hz", [10, 120])
def test_the_slowest_and_fastest_rates_show_the_wiring(rate_hz):
    protocol = deciding(stimulating(kind="click", rate_hz=rate_hz, jitter_ms=4), refer_response_uv=1)
    assert left("sim:deaf?noise_uv=0.7&loopback=summed", protocol, ("left",)).outcome is Outcome.REFER
    assert left("sim:deaf?leak_db=-25", protocol, ("left",)).reason is Reason.WIRING


@pytest.mark.parametrize("build", BUILDS)
def test_gaps_are_not_taken_for_a_wiring_fault(build):
    result, _, tape = run(f"sim:deaf?{build}&noise_uv=8&gaps_per_s=2&gap_ms=20", deciding(max_seconds=15))
    assert said(result) == [(Outcome.INCOMPLETE, Reason.TOO_NOISY)] * 2
    assert np.concatenate(tape.rows)["used"].any()
