"""A nurse at the button."""

import itertools
import math
from datetime import date, timedelta

import pytest
from msgspec.structs import replace

from device.exam.session import replay
from device.recording.calibration import simulated_calibration
from device.recording.reader import Recording
from device.recording.results import EarResult, Outcome, Reason, Result
from device.service.electrodes import judge
from device.service.flow import NEXT, Phase, Signal
from device.service.lights import lights
from device.service.settings import Limits
from device.service.status import Announcement, Fault, Refusal, Status
from device.storage.calibration_file import StoredCalibration, save_calibration
from hal.interface import Impedance
from tests.support.bedside import PASSED, PIN, QUICK
from tests.support.recordings import record


def subjects(box):
    return [one.subject for one in box.store.recent(99)][::-1]


def test_the_table_has_no_dead_end_and_no_short_cut():
    def sources(target):
        return {phase for (phase, _), after in NEXT.items() if after is target and phase is not target}

    assert all(sources(phase) for phase in Phase)
    leads_to_ready = {Phase.READY}
    for _ in Phase:
        leads_to_ready |= set().union(*map(sources, leads_to_ready))
    assert leads_to_ready == set(Phase)
    assert sources(Phase.CHECKING) == {Phase.READY}
    assert sources(Phase.SCREENING) == {Phase.CHECKING, Phase.ELECTRODES, Phase.PAUSED}
    running = (Phase.SCREENING, Phase.PAUSED, Phase.STORING)
    assert not NEXT.keys() & set(itertools.product(running, (Signal.PRESS, Signal.SCAN, Signal.BORROW)))


def test_every_pair_of_outcomes_has_its_own_lights():
    seen = set()
    for pair in itertools.product((Outcome.PASS, Outcome.REFER, Outcome.INCOMPLETE), repeat=2):
        ears = {ear: EarResult(one, Reason.STOPPED) for ear, one in zip(("left", "right"), pair, strict=True)}
        said = Announcement("id", Result(ears), simulated=False, stored=True)
        lit = lights(Status(Phase.READY, announcement=said, announcing=True))
        assert "fault" not in lit
        seen.add(frozenset(lit.items()))
    assert len(seen) == 9


@pytest.mark.parametrize(
    ("kohm", "poor", "words"),
    [
        ((7, 3, 4), (), "good"),
        ((24, 12, 12), (), "good"),
        ((17, 14, 3), ("forehead",), "forehead electrode reads 14.0 kOhm (limit 12)"),
        ((10, 2, 8), ("nape",), "6.0 kOhm more than the forehead"),
        ((math.inf, 3, math.inf), ("nape",), "nape electrode is off"),
        ((math.nan,) * 3, ("forehead", "nape"), "is off"),
        ((30, None, None), ("forehead", "nape"), "cannot tell which"),
        ((20, None, None), (), "good"),
        ((None,) * 3, (), "cannot measure"),
    ],
)
def test_advice_names_the_lead(kohm, poor, words):
    contact = judge(Impedance(*(value and 1000 * value for value in kohm)), Limits())
    assert contact.poor == poor
    assert words in contact.advice


def test_an_identifier_serves_one_screening_only(bedside):
    box = bedside()
    assert box.send(Signal.SCAN, "BABY-ONE")
    assert (Phase.READY, {"fault": "on", "ready": "flicker"}) in box.shown
    box.wait(lambda: box.lights["ready"] == "blink")
    box.begin()
    assert not box.send(Signal.PRESS)
    assert box.finish() == PASSED
    assert box.lights == {"ready": "on", "fault": "on", "left_pass": "on", "right_pass": "on"}
    assert box.screen() == PASSED
    assert box.lights["forehead"] == box.lights["nape"] == "blink"
    assert subjects(box) == ["BABY-ONE", None]
    assert Recording(box.store.path(box.store.ids()[0])).header.impedance.positive_ohm > 0
    box.close()
    assert "BABY" not in "".join(box.lines) + (box.store.root / "events.log").read_text()


def test_a_twin_s_wristband_stops_the_screening_and_gives_nobody_a_verdict(bedside):
    box = bedside()
    box.send(Signal.SCAN, "TWIN-C")
    box.begin()
    assert box.send(Signal.SCAN, "twin-c") and box.status.phase is Phase.SCREENING
    assert "not now" in box.say("id TWIN-E")[0]
    assert not box.send(Signal.SCAN, "TWIN-D")
    assert set(box.finish().values()) == {("INCOMPLETE", "conflicting scan")}
    recording = Recording(box.store.path(box.store.ids()[0]))
    assert (
        replay(recording.header.setup, recording.blocks(), recording.result.ended).result == recording.result
    )
    box.press()
    box.reach(Phase.REFUSED)


def test_cancelling_locks_nobody_out_and_the_button_repeats_the_open_ear(bedside):
    box = bedside()
    for _ in range(2):
        box.send(Signal.SCAN, "B1")
        box.begin()
        box.send(Signal.HOLD)
        box.finish()
    box.ask("id B1", "start left", "watch")
    assert box.screen("B1") == {"right": PASSED["right"]}


def test_a_power_cut_is_shown_once_and_does_not_turn_the_repeat_anonymous(bedside, store):
    record(store, subject="B1", result=None)
    with bedside() as box:
        assert (box.status.shown.baby.identifier, box.lights["left_pass"]) == ("B1", "blink")
    box = bedside()
    assert box.status.shown is None
    box.press()
    box.reach(Phase.REFUSED)


def test_badge_age_and_control_reach_the_header_and_a_control_run_is_no_attempt(bedside):
    box = bedside(attempts=1)
    for code in ("STAFF-7", "GA:34+2", "B1", "RUN:CONTROL"):
        assert box.send(Signal.SCAN, code)
    assert not box.send(Signal.SCAN, "GA:3")
    assert box.screen() == PASSED
    assert "left_pass" not in box.lights and "CONTROL" in box.ask("results")
    box.ask("id B1", "age 40", "badge Ann Lee")
    assert box.screen() == PASSED
    headers = [Recording(box.store.path(name)).header for name in box.store.ids()]
    assert [(h.subject, h.screener, h.gestational_weeks, h.control, h.attempt) for h in headers] == [
        ("B1", "STAFF-7", 34.29, True, None),
        ("B1", "Ann Lee", 40, False, 1),
    ]
    assert (box.store.root / "results.csv").read_text().count("B1") == 1


def test_an_identifier_and_a_result_do_not_linger(bedside):
    box = bedside(identifier_seconds=1, result_seconds=1)
    box.send(Signal.SCAN, "BABY-ONE")
    box.wait(lambda: "identifier_expired" in box.lines)
    box.press()
    box.reach(Phase.REFUSED)
    assert box.status.refusal is Refusal.SCAN_AGAIN
    box.send(Signal.HOLD)
    box.press()
    box.wait(lambda: box.status.announcement and box.lights == {"ready": "on", "fault": "on"})
    assert subjects(box) == [None]


@pytest.mark.parametrize("bad", ["BABY\ufffd2", "x" * 65, "BABY\x1b2", " "])
def test_a_bad_scan_displaces_the_identifier_before_it(bedside, bad):
    box = bedside()
    box.send(Signal.SCAN, "BABY-ONE")
    assert not box.send(Signal.SCAN, bad)
    assert (box.status.phase, box.status.identifier) == (Phase.REFUSED, None)


def test_attempts_are_limited_across_restarts_and_only_the_pin_lifts_the_limit(bedside):
    with bedside(attempts=1) as box:
        box.screen("baby 7")
    box = bedside(attempts=1)
    box.send(Signal.SCAN, "BABY7")
    box.press()
    box.reach(Phase.REFUSED)
    box.wait(lambda: box.lights == {"fault": "flicker"})
    assert not box.send(Signal.PRESS)
    assert box.say("id BABY7", "start")[0].endswith("error: Refused: this baby has had 1 of 1 attempts\n")
    box.box.guard.set(PIN)
    assert "wrong PIN" in box.say("id BABY7", "start again", "0000")[0]
    assert len(box.store.ids()) == 1
    box.ask("start again", PIN)
    box.finish()
    assert [one.attempt for one in box.store.recent(2)] == [2, 1]


def test_an_identifier_can_be_required(bedside):
    box = bedside(require_identifier=True)
    box.press()
    box.reach(Phase.REFUSED)
    assert box.screen("B1") == PASSED
    assert subjects(box) == ["B1"]


def test_poor_contact_lights_its_lead_and_the_screening_starts_when_it_is_mended(bedside):
    box = bedside(QUICK + "&nape_ohm=30000")
    box.send(Signal.SCAN, "B1")
    box.press()
    box.reach(Phase.ELECTRODES)
    box.wait(lambda: box.lights == {"fault": "on", "nape": "on"})
    assert "nape electrode reads 30.0 kOhm" in box.ask("status")
    assert box.send(Signal.SCAN, "b1")
    assert (box.status.phase, box.store.ids()) == (Phase.ELECTRODES, [])
    box.world.electrode_ohm = (3000, 3000)
    assert box.finish() == PASSED
    assert subjects(box) == ["B1"]


def test_waiting_for_contact_ends_with_another_baby_or_with_time(bedside):
    box = bedside(QUICK + "&nape_ohm=30000")
    box.send(Signal.SCAN, "B1")
    box.press()
    box.reach(Phase.ELECTRODES)
    box.send(Signal.SCAN, "B2")
    assert (box.status.phase, box.status.identifier) == (Phase.READY, "B2")
    box.service.settings.change("electrode_seconds", "1")
    box.press()
    box.reach(Phase.REFUSED)
    assert (box.status.identifier, box.store.ids()) == (None, [])


def test_noise_shows_as_a_pause_and_the_screening_resumes(bedside):
    box = bedside(QUICK + "&noisy_from_s=1&noisy_to_s=7&noisy_gain=100")
    box.begin(hold_at_s=6)
    box.reach(Phase.PAUSED)
    assert box.lights["busy"] == "flicker"
    assert box.finish() == PASSED


def test_holding_the_button_stops_and_stores(bedside):
    box = bedside()
    box.begin()
    assert box.send(Signal.HOLD)
    box.wait(lambda: box.status.announcing)
    assert set(box.finish().values()) == {("INCOMPLETE", "stopped")}
    assert box.lights["left_pass"] == box.lights["left_refer"] == "blink"
    assert box.store.recent(1)[0].ears == box.status.announcement.result.ears
    box.send(Signal.HOLD)
    assert box.lights == {"ready": "on", "fault": "on"}


def test_shutting_down_stores_the_screening_under_way(bedside):
    box = bedside()
    box.begin()
    box.stop()
    (stored,) = box.store.recent(1)
    assert (stored.recovered, stored.ears["left"].reason) == (False, "stopped")


def test_real_hardware_screens_only_once_it_is_calibrated(bedside):
    box = bedside(real=True)
    assert box.lights == {"fault": "3-flash"}
    assert "not calibrated" in box.say("start")[0]
    calibration = simulated_calibration(box.world.earphones)
    stored = StoredCalibration(simulated=False, source="test", signal="tone", calibration=calibration)
    path = save_calibration(box.store.root, stored)
    box.reach(Phase.READY)
    assert box.screen() == PASSED
    assert "fault" not in box.lights
    assert "SIMULATED" not in box.ask("status", "results")
    path.write_bytes(path.read_bytes()[:-9])
    box.reach(Phase.FAULT)
    assert box.status.fault is Fault.CALIBRATION


def test_a_calibration_warns_and_then_runs_out(bedside):
    box = bedside(real=True, calibration_days=110)
    made = (date.today() - timedelta(100)).isoformat()
    calibration = replace(simulated_calibration(box.world.earphones), date=made)
    stored = StoredCalibration(simulated=False, source="test", signal="tone", calibration=calibration)
    save_calibration(box.store.root, stored)
    box.reach(Phase.READY)
    assert "calibrate again soon" in box.ask("status")
    box.service.settings.change("calibration_days", "90")
    box.reach(Phase.FAULT)
    assert "has expired" in box.status.message


@pytest.mark.parametrize(("build", "phase"), [("summed", Phase.FAULT), ("each", Phase.READY)])
def test_an_old_calibration_that_would_void_every_screening_is_refused_at_once(bedside, build, phase):
    box = bedside(f"{QUICK}&loopback={build}", real=True)
    calibration = simulated_calibration(box.world.earphones)
    calibration = replace(calibration, right=replace(calibration.right, loopback_uv=300_000))
    stored = StoredCalibration(simulated=False, source="test", signal="tone", calibration=calibration)
    save_calibration(box.store.root, stored)
    box.wait(lambda: "not calibrated" not in box.status.message)
    assert box.status.phase is phase
    assert ("0.60 of the left" in box.status.message) == (phase is Phase.FAULT)


def test_a_failed_self_test_stands_until_it_is_run_again(bedside):
    box = bedside()
    box.amplifier.healthy = False
    assert "FAIL gain: half" in box.say("selftest")[0]
    box.reach(Phase.FAULT)
    assert box.lights == {"fault": "2-flash"}
    box.amplifier.healthy = True
    assert "Raw:" in box.ask("eeg")
    box.reach(Phase.FAULT)
    box.press()
    box.reach(Phase.READY)
    assert box.store.ids() == []
