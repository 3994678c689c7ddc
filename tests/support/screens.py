"""A status for everything that the display can say."""

import math
from dataclasses import replace

import numpy as np

from device.exam.views import EarProgress, Progress, State
from device.recording.results import EARS, EarResult, Outcome, Reason, Result
from device.service.attempts import History
from device.service.electrodes import judge
from device.service.flow import Phase
from device.service.settings import Limits
from device.service.status import NOBODY, Announcement, Baby, Fault, Refusal, Reply, Status
from device.storage.calibration_file import Age
from hal.interface import Impedance

CAUSES = [one for one in Reason if one not in (Reason.RESPONSE, Reason.NO_RESPONSE, Reason.MONITORED)]
PASSED, REFERRED = EarResult(Outcome.PASS, Reason.RESPONSE), EarResult(Outcome.REFER, Reason.NO_RESPONSE)
BABY = Baby("MRN-004217-B", history=History(), ears=EARS)
REPEAT = replace(BABY, history=History(({"left": Outcome.PASS},)), ears=("right",))


def result(baby=BABY, **ears):
    said = Announcement("id", Result(ears), simulated=False, stored=True, baby=baby)
    return Status(Phase.READY, announcement=said, announcing=True)


def incomplete(reason):
    return result(**dict.fromkeys(EARS, EarResult(Outcome.INCOMPLETE, reason)))


def contact(*kohm):
    return judge(Impedance(*(value and 1000 * value for value in kohm)), Limits())


def ear(state=State.AVERAGING, found=None, **figures):
    return EarProgress(state, 500, np.zeros(1), np.zeros(1), found, **figures)


def running(left, right, phase=Phase.SCREENING, baby=BABY):
    progress = Progress(9.0, {"left": left, "right": right}, 0, 0, None, None)
    return Status(phase, baby=baby, contact=contact(7, 3, 4), progress=progress)


def every_status():
    some, slow = ear(to_pass=0.6, seconds_left=12), ear(to_refer=0.2, seconds_left=118)
    noisy, silent, other = (
        EarResult(Outcome.INCOMPLETE, one) for one in (Reason.TOO_NOISY, Reason.NO_STIMULUS, Reason.OTHER_EAR)
    )
    done = History((dict.fromkeys(EARS, Outcome.PASS),))
    return {
        **{str(one): Status(one) for one in (Phase.TESTING, Phase.SERVICING)},
        **{str(one): Status(one, baby=BABY) for one in (Phase.CHECKING, Phase.STORING)},
        "ready": Status(Phase.READY, simulated=True),
        "identifier needed": Status(Phase.READY, needs_identifier=True, calibration_due=Age(12, True, "")),
        "wrong clock": Status(Phase.READY, calibration_due=Age(None, True, "")),
        "scanned": Status(Phase.READY, baby=replace(BABY, gestational_weeks=34.29), screener="STAFF-7"),
        "long identifier": Status(
            Phase.READY, baby=replace(BABY, identifier="urn:ward-3:2026:00041177:twin-B")
        ),
        "repeat": Status(Phase.READY, baby=REPEAT),
        "repeat left": Status(Phase.READY, baby=replace(REPEAT, ears=("left",))),
        "passed already": Status(Phase.READY, baby=replace(BABY, history=done)),
        "no tries left": Status(Phase.READY, baby=replace(REPEAT, ears=())),
        "control": Status(Phase.READY, baby=Baby(control=True)),
        **{f"scan: {one.name}": Status(Phase.READY, baby=BABY, reply=one) for one in Reply},
        "poor contact": Status(Phase.ELECTRODES, baby=BABY, contact=contact(33, 3, 30)),
        "lead off": Status(Phase.ELECTRODES, baby=BABY, contact=contact(math.inf, math.inf, 4)),
        "pair poor": Status(Phase.ELECTRODES, baby=BABY, contact=contact(40, None, None)),
        "starting": Status(Phase.SCREENING, baby=BABY, contact=contact(None, None, None)),
        "screening": running(some, slow),
        "anonymous": running(some, ear(State.WAITING), baby=NOBODY),
        "one ear held": running(ear(State.HELD), slow),
        "paused": running(some, slow, Phase.PAUSED),
        "cannot finish": running(some, ear(cannot_finish=True)),
        "pass": result(left=PASSED, right=PASSED),
        "refer": result(left=PASSED, right=REFERRED),
        "repeated": result(REPEAT, right=PASSED),
        "anonymous result": result(NOBODY, left=PASSED),
        "control result": result(Baby(control=True), left=REFERRED, right=PASSED),
        "one incomplete": result(left=PASSED, right=noisy),
        "dead earphone": result(left=other, right=silent),
        **{f"cause: {one.name}": incomplete(one) for one in CAUSES},
        **{f"refused: {one.name}": Status(Phase.REFUSED, refusal=one) for one in Refusal},
        **{f"fault: {one.name}": Status(Phase.FAULT, fault=one) for one in Fault},
    }
