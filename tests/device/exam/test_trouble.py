"""Equipment trouble is never PASS or REFER."""

import itertools
import threading

import numpy as np
import pytest

from device.calibration.probe import measure_loopback
from device.exam.session import examine, plan, replay, screen
from device.exam.states import EarEvent, after
from device.exam.views import State
from device.recording.protocol import load_protocol
from device.recording.results import EARS, Outcome, Reason
from hal.interface import SampleBlock
from hal.sources import open_rig
from tests.support.screening import NEWBORN, QUIET, deciding, run, said

FAULTS = [
    ("silent=both", Reason.NO_STIMULUS),
    ("silent=both&silent_s=1", Reason.NO_STIMULUS),
    ("earphone_db=-12", Reason.WRONG_LEVEL),
    ("earphone_db=5", Reason.WRONG_LEVEL),
    ("swapped=1", Reason.CHANNELS_SWAPPED),
    ("unplug_s=1", Reason.LINK_LOST),
    ("saturate_s=1", Reason.SATURATED),
    ("flat_s=1", Reason.FLAT),
    ("electrode_off_s=1", Reason.ELECTRODE_OFF),
    ("gaps_per_s=15", Reason.GAPS),
]


@pytest.mark.parametrize("baby", ["normal", "deaf"])
@pytest.mark.parametrize(("fault", "reason"), FAULTS)
def test_a_fault_is_incomplete_with_its_cause_and_replays(baby, fault, reason):
    result, setup, tape = run(f"sim:{baby}?{fault}")
    assert said(result) == [(Outcome.INCOMPLETE, reason)] * 2
    assert all(ear.seconds < 10 for ear in result.ears.values())
    assert replay(setup, tape.blocks, result.ended).result == result


@pytest.mark.parametrize(("fault", "reason"), [fault for fault in FAULTS if fault[0] != "swapped=1"])
def test_a_fault_ends_both_turns_of_the_classic_protocol(fault, reason):
    assert said(run(f"sim:deaf?{fault}", load_protocol("classic"))[0]) == [(Outcome.INCOMPLETE, reason)] * 2


@pytest.mark.parametrize("silent", EARS)
@pytest.mark.parametrize("from_s", [0, 1])
def test_one_silent_earphone_is_named_and_voids_the_other_ear(silent, from_s):
    found = run(f"sim:normal?{QUIET}&amplitude_uv=0.3&silent={silent}&silent_s={from_s}")[0].ears
    assert found.pop(silent).reason is Reason.NO_STIMULUS
    assert [(ear.outcome, ear.reason) for ear in found.values()] == [(Outcome.INCOMPLETE, Reason.OTHER_EAR)]


def test_swapped_inputs_are_named():
    _, setup, tape = run("sim:deaf", deciding(max_seconds=8))
    swapped = [SampleBlock(block.first_sample, block.counts[:, ::-1].copy()) for block in tape.blocks]
    assert said(replay(setup, swapped, None).result) == [(Outcome.INCOMPLETE, Reason.CHANNELS_SWAPPED)] * 2


def test_frequent_loss_that_the_amplifier_does_not_report_is_named_as_gaps():
    _, setup, tape = run("sim:deaf", deciding(max_seconds=30))
    counts = np.concatenate([block.counts for block in tape.blocks])
    shortened = SampleBlock(0, counts[np.arange(len(counts)) % 12_000 < 11_900])
    assert said(replay(setup, [shortened], None).result) == [(Outcome.INCOMPLETE, Reason.GAPS)] * 2


@pytest.mark.parametrize("noise", ["noise_uv=8", "noisy_from_s=2&noisy_to_s=100&noisy_gain=30"])
def test_noise_that_could_hide_a_response_is_not_a_refer(noise):
    result = run(f"sim:deaf?{noise}", deciding(max_seconds=20))[0]
    assert said(result) == [(Outcome.INCOMPLETE, Reason.TOO_NOISY)] * 2
    assert all(19.8 < ear.seconds <= 20 for ear in result.ears.values())


@pytest.mark.parametrize("shape", ["artefact_asymmetry=0.5", "artefact_rectified=0.5&artefact_tail_ms=3"])
def test_pick_up_that_could_imitate_a_response_is_incomplete(shape):
    result = run(f"sim:deaf?artefact_uv=10&{shape}", deciding(alpha=0.1, fsp_gate=0))[0]
    assert said(result) == [(Outcome.INCOMPLETE, Reason.ARTEFACT)] * 2


def test_stopping_is_incomplete():
    stop = threading.Event()
    with open_rig("sim:deaf", seed=1, fast=True, wire=False) as rig:
        result = screen(rig, examine(plan(rig, NEWBORN, EARS)), stop=stop, on_samples=lambda *_: stop.set())
    assert said(result) == [(Outcome.INCOMPLETE, Reason.STOPPED)] * 2


def test_the_probe_reads_the_loopback_even_with_the_electrodes_off():
    with open_rig("sim:deaf?flat_s=0&silent=left", seed=1, fast=True, wire=False) as rig:
        assert measure_loopback(rig, "left", 0.01, 2) is None
        assert measure_loopback(rig, "right", 0.01, 2) == pytest.approx(
            rig.earphones.loopback_uv[1], rel=0.02
        )


@pytest.mark.parametrize(("state", "happening"), list(itertools.product(State, EarEvent)))
def test_verdicts_are_final_and_come_only_from_averaging(state, happening):
    reached = after(state, happening)
    if state.isupper():
        assert reached is state
    elif happening is EarEvent.FAULT:
        assert reached is State.INCOMPLETE
    else:
        assert (reached is State.PASS) == (state is State.AVERAGING and happening is EarEvent.RESPONSE_FOUND)
        assert (reached is State.REFER) == (
            state is State.AVERAGING and happening is EarEvent.RESPONSE_ABSENT
        )
