"""Any order of scans, presses, holds, faults, time-outs and restarts, on the real decisions and store.

The equipment is left out. The service's work goes step by step, so that anything can come between two.
"""

import os
import random
from collections import Counter
from unittest.mock import Mock

import pytest
from msgspec.structs import replace

from device.recording.results import EARS, EarResult, Outcome, Reason, Result
from device.service.attempts import History
from device.service.card import Card, read_history
from device.service.decisions import Decisions, StartRequest
from device.service.flow import IDLE, Phase, Signal
from device.service.lights import NAMELESS, lights
from device.service.scans import classify
from device.service.settings import BoxSettings, Limits
from device.service.status import Fault, Refusal, Reply, Status
from device.storage.store import Store
from hal.panel import FLICKER
from tests.support.recordings import SETUP, record

PASS, REFER, INCOMPLETE = Outcome.PASS, Outcome.REFER, Outcome.INCOMPLETE
TWINS = {"TWIN-C": "C", "twin-c ": "C", "TWIN-D": "D"}
OTHER_CODES = ["TWIN\ufffd", "STAFF-1", "GA:34+2", "GA:x"]
ENDINGS = [
    *2 * [EarResult(INCOMPLETE, Reason.TOO_NOISY, 500)],
    EarResult(REFER, Reason.NO_RESPONSE, 5000),
    EarResult(PASS, Reason.RESPONSE, 900),
    EarResult(INCOMPLETE, Reason.NO_STIMULUS, 0),
]
BOX = BoxSettings(supervisors=("BOSS",))


class Ward:
    """What it expects is worked out from what was done to the box, never from the box's own counts."""

    def __init__(self, folder, seed, seen):
        self.rng = rng = random.Random(seed)
        self.limits = Limits(
            attempts=rng.randint(1, 2),
            unfinished_tries=rng.randint(2, 4),
            repeat_both_ears=rng.random() < 0.3,
            require_identifier=rng.random() < 0.4,
        )
        self.folder, self.seen, self.now_s = folder, seen, 0.0
        self.writer = self.acknowledged = self.ears_named = None
        self.outcomes = {(baby, ear): [] for baby in "CD" for ear in EARS}
        self.repeat_expected = False
        self.switch_on()

    def step(self):
        """People may do anything at any time. The service's own next step is the likeliest."""
        phase = self.status.phase
        weights = {self.scan: 6, self.press: 8, self.hold: 2, self.wait: 2, self.cut_the_power: 1}
        if phase in (Phase.CHECKING, Phase.ELECTRODES):
            weights |= {self.measure_contact: 40, self.fail: 2}
        elif self.writer:
            weights |= {self.finish: 15, self.stir: 4}
        elif phase in (Phase.FAULT, Phase.TESTING):
            weights[self.recover] = 15
        else:
            weights[self.fail] = 1
        self.rng.choices(list(weights), list(weights.values()))[0]()

    @property
    def status(self):
        return self.box.status

    def switch_on(self):
        self.store = Store(self.folder)
        self.card = Card(self.store, Mock(), lambda: None, 60)
        self.box = Decisions(Status(simulated=True), lambda: self.limits, lambda: self.now_s, Mock(), Mock())
        self.card.check()
        if last := self.card.last_screening():
            history = last.subject and self.card.history(last.subject, True)
            self.box.resume(last, history, was_cut_short=last.id == self.card.last_recovered)
        self.box.signal(Signal.DONE)

    def recall(self):
        if self.status.identifier:
            self.box.recall(self.card.history(self.status.identifier, True))

    def has_room(self, baby, ear):
        counts = Counter(self.outcomes[baby, ear])
        verdicts = counts[PASS] + counts[REFER]
        return verdicts < self.limits.attempts and counts[INCOMPLETE] < self.limits.unfinished_tries

    def is_open(self, baby, ear):
        return [one for one in self.outcomes[baby, ear] if one is not INCOMPLETE][-1:] != [PASS]

    # People.

    def scan(self):
        text = self.rng.choice([*TWINS, *TWINS, *OTHER_CODES])
        count = self.status.scans
        taken = self.box.scan(classify(text, BOX))
        assert self.status.scans == count + 1
        assert lights(self.status)["ready" if taken else "fault"] == FLICKER
        if text in TWINS and self.status.reply is not Reply.BUSY:
            self.acknowledged, self.repeat_expected = TWINS[text], True
        if self.status.phase is Phase.READY:
            self.recall()

    def press(self):
        ears = self.rng.choice([*6 * [None], ("left",), EARS])
        if self.box.press(StartRequest(ears)):
            self.ears_named = ears

    def hold(self):
        if self.status.phase in IDLE:
            self.repeat_expected = False
        self.box.hold()

    def wait(self):
        seconds = self.rng.choice([2, 301])
        self.now_s += seconds
        self.box.tick()
        if seconds > 60 and self.status.phase is Phase.REFUSED:
            self.box.signal(Signal.DONE)
        elif seconds > 60 and self.status.phase is Phase.ELECTRODES:
            self.box.refuse(Refusal.CONTACT, "poor")

    def cut_the_power(self):
        running = self.writer
        if running:
            running.close()
        self.writer, self.repeat_expected = None, False
        self.switch_on()
        if running:
            assert self.store.recent(1)[0].recovered
            self.note(self.store.recent(1)[0])

    # The service's work.

    def measure_contact(self):
        good = self.rng.random() < 0.8
        if self.status.phase is Phase.CHECKING:
            self.recall()
            if not self.box.admit():
                self.check_refusal()
                return
        if self.box.signal(Signal.DONE if good else Signal.POOR_CONTACT) and good:
            self.check_start()
            self.writer = self.card.begin(replace(SETUP, ears=self.status.baby.ears), self.status, True)

    def stir(self):
        self.box.signal(self.rng.choice([Signal.NOISE, Signal.QUIET]))

    def finish(self):
        header = self.writer.header
        result = self.box.conclude(Result({ear: self.rng.choice(ENDINGS) for ear in header.setup.ears}))
        if self.rng.random() < 0.2:
            self.scan()
        self.box.announce(header.id, self.card.finish(self.writer, result), stored=True)
        self.writer = None
        self.box.signal(Signal.DONE)
        self.note(self.store.recent(1)[0])

    def fail(self):
        self.box.signal(Signal.TROUBLE, fault=Fault.EQUIPMENT)

    def recover(self):
        self.box.signal(Signal.DONE)

    # What must hold.

    def check_start(self):
        ears, baby = self.status.baby.ears, self.acknowledged
        if self.status.identifier is None:
            self.seen["anonymous"] += 1
            assert not self.limits.require_identifier and not self.repeat_expected
            assert NAMELESS.items() <= lights(self.status).items()
            return
        assert all(self.has_room(baby, ear) for ear in ears)
        due = {ear for ear in EARS if self.is_open(baby, ear) and self.has_room(baby, ear)}
        if due and not self.ears_named:
            self.seen["one ear"] += len(ears) == 1
            allowed = {ear for ear in EARS if self.has_room(baby, ear)}
            assert set(ears) == (allowed if self.limits.repeat_both_ears else due)

    def check_refusal(self):
        self.seen[self.status.refusal.name] += 1
        if self.status.refusal is Refusal.LIMIT:
            room = [ear for ear in EARS if self.has_room(self.acknowledged, ear)]
            if self.ears_named:
                assert not set(self.ears_named) <= set(room)
            else:
                assert not any(self.is_open(self.acknowledged, ear) for ear in room)

    def note(self, stored):
        baby = stored.subject and stored.subject[-1].upper()
        self.seen["conflict"] += any(one.reason is Reason.OTHER_BABY for one in stored.ears.values())
        self.seen["recovered"] += stored.recovered
        for ear, one in stored.ears.items():
            if one.outcome is not INCOMPLETE:
                self.seen["verdict"] += 1
                assert baby == self.acknowledged or (baby is None and not self.repeat_expected)
            if baby and one.sweeps:
                self.outcomes[baby, ear].append(one.outcome)
                assert len(self.outcomes[baby, ear]) < self.limits.attempts + self.limits.unfinished_tries
        if baby == self.acknowledged and baby:
            self.repeat_expected = any(self.is_open(baby, ear) for ear in EARS)


def test_no_result_goes_astray_no_limit_is_passed_and_nobody_is_locked_out(tmp_path):
    seen = Counter()
    for seed in range(int(os.environ.get("WAVEFIVE_WARDS", 20))):
        ward = Ward(tmp_path / f"seed-{seed}", seed, seen)
        for _ in range(250):
            ward.step()
        ward.cut_the_power()
    print(dict(seen))
    kinds = (
        "anonymous",
        "one ear",
        "conflict",
        "verdict",
        "recovered",
        "LIMIT",
        "SCAN_AGAIN",
        "NO_IDENTIFIER",
    )
    assert [kind for kind in kinds if seen[kind] < 10] == []


@pytest.fixture
def box():
    made = Decisions(Status(Phase.READY), Limits, lambda: made.now_s, Mock(), Mock())
    made.now_s = 0.0
    return made


def test_only_a_supervisor_s_badge_lifts_the_limit_and_only_once(box):
    used_up = History(({"left": REFER, "right": PASS}, {"left": REFER}))
    for badge, admitted in (("STAFF-1", False), ("boss", True), (None, False)):
        box.scan(classify("B1", BOX))
        box.recall(used_up)
        if badge:
            box.scan(classify(badge, BOX))
        box.press()
        assert box.admit() is admitted
        assert box.status.baby.ears == (("left",) if admitted else None)
        box.hold()


def test_a_supervisor_who_answers_a_refusal_is_not_recorded_as_the_screener(box):
    for text in ("STAFF-1", "B1"):
        box.scan(classify(text, BOX))
    box.recall(History(({"left": REFER, "right": REFER},) * 2))
    box.press()
    assert not box.admit()
    assert not box.scan(classify("boss", BOX))
    assert box.status.screener == "STAFF-1"


def test_an_age_never_passes_to_another_baby_and_a_badge_runs_out(box):
    for text in ("STAFF-1", "B1", "GA:34", "B2"):
        box.scan(classify(text, BOX))
    assert (box.status.baby.gestational_weeks, box.status.screener) == (None, "STAFF-1")
    box.now_s = 1801
    box.tick()
    assert box.status.screener is None


@pytest.mark.parametrize(("hours", "ears"), [(23, ("right",)), (25, EARS)])
def test_a_rescreen_on_a_later_day_takes_both_ears(store, monkeypatch, hours, ears):
    record(store, subject="B1")
    then_s = store.recent(1)[0].uptime_s
    monkeypatch.setattr("device.service.card.uptime_s", lambda: then_s + 3600 * hours)
    assert read_history(store, "B1", True).ears_due(Limits()) == ears
    monkeypatch.setattr("device.service.card.boot_id", lambda: "another")
    assert read_history(store, "B1", True).ears_due(Limits()) == EARS
