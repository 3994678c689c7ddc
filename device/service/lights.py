"""How the lights and the buzzer say the status."""

from device.recording.results import Outcome, Reason
from device.service.flow import PHASES_OF_ONE_BABY, Phase
from device.service.status import Announcement, Baby, Fault, Status, fraction_done
from hal.panel import BLINK, COUNTER_BLINK, FLICKER, LIGHTS, ON, Lights, Pattern, filling, flashes

_ELECTRODES, _NO_SOUND, _WIRING = ({"fault": flashes(count)} for count in (5, 6, 7))
CAUSES: dict[Reason, Lights] = {
    Reason.STOPPED: {},
    Reason.TOO_NOISY: {"busy": FLICKER},
    Reason.OTHER_BABY: {"fault": FLICKER},
    Reason.GAPS: {"fault": flashes(Fault.EQUIPMENT)},
    Reason.LINK_LOST: {"fault": flashes(Fault.EQUIPMENT)},
    Reason.INTERRUPTED: {"fault": flashes(Fault.EQUIPMENT)},
    Reason.CALIBRATION: {"fault": flashes(Fault.CALIBRATION)},
    Reason.STORAGE: {"fault": flashes(Fault.CARD)},
    Reason.ELECTRODE_OFF: _ELECTRODES,
    Reason.SATURATED: _ELECTRODES,
    Reason.FLAT: _ELECTRODES,
    Reason.NO_STIMULUS: _NO_SOUND,
    Reason.WRONG_LEVEL: _NO_SOUND,
    Reason.OTHER_EAR: _NO_SOUND,
    Reason.CHANNELS_SWAPPED: _WIRING,
    Reason.WIRING: _WIRING,
    Reason.ARTEFACT: _WIRING,
}
"""Shown beside an INCOMPLETE. Counted red flashes are always the equipment; flickering blue is the baby."""

NAMELESS: Lights = {"forehead": BLINK, "nape": COUNTER_BLINK}
"""This screening will be no named baby's result."""

TAKEN, NOT_TAKEN = Pattern("short", "#"), Pattern("long", "######")
FINISHED, ATTEND = Pattern("two", "#.#"), Pattern("three", "###.###.###")


def lights(status: Status) -> Lights:
    if status.lamp_test:
        return dict.fromkeys(LIGHTS, ON)
    lit: dict[str, Pattern] = {"fault": ON} if status.simulated else {}
    if status.shown:
        lit |= _result(status.shown)
    elif status.phase in PHASES_OF_ONE_BABY and status.phase is not Phase.ELECTRODES:
        lit |= _nameless(status.baby)
    lit |= _phase(status)
    if status.reply:
        lit["ready" if status.reply.taken else "fault"] = FLICKER
    return lit


def beep(before: Status, now: Status) -> Pattern | None:
    """For a change of status. A PASS and a REFER sound alike, since parents are listening."""
    if now.scans != before.scans and now.reply:
        return TAKEN if now.reply.taken else NOT_TAKEN
    if now.announcement and now.announcement is not before.announcement:
        outcomes = [one.outcome for one in now.announcement.result.ears.values()]
        return ATTEND if Outcome.INCOMPLETE in outcomes else FINISHED
    if now.phase is not before.phase and now.phase in (Phase.REFUSED, Phase.FAULT) and not now.announcing:
        return NOT_TAKEN
    return None


def _phase(status: Status) -> Lights:
    match status.phase:
        case Phase.READY:
            return {"ready": BLINK if status.identifier else ON}
        case Phase.FAULT if status.fault:
            return {"fault": flashes(status.fault)}
        case Phase.REFUSED:
            return {"fault": FLICKER}
        case Phase.ELECTRODES if status.contact:
            return dict.fromkeys(status.contact.poor, ON)
        case Phase.SCREENING if not (status.progress and status.progress.cannot_finish):
            ears = status.progress.ears.values() if status.progress else ()
            return {"busy": filling(sum(map(fraction_done, ears)) / max(len(ears), 1))}
        case Phase.SCREENING | Phase.PAUSED:
            return {"busy": FLICKER}
        case _:
            return {"busy": ON}


def _result(said: Announcement) -> Lights:
    lit = dict(_nameless(said.baby))
    for ear, result in said.result.ears.items():
        if result.outcome is Outcome.INCOMPLETE:
            lit |= {f"{ear}_pass": BLINK, f"{ear}_refer": COUNTER_BLINK, **CAUSES.get(result.reason, {})}
        elif not said.baby.control:
            lit[f"{ear}_pass" if result.outcome is Outcome.PASS else f"{ear}_refer"] = ON
    return lit


def _nameless(baby: Baby) -> Lights:
    return NAMELESS if baby.identifier is None or baby.control else {}
