"""What the service shows of itself, and how the lights say it."""

from dataclasses import dataclass
from enum import IntEnum

from device.exam.views import EarProgress, Progress
from device.recording.calibration import Calibration
from device.recording.results import Outcome, Result
from device.service.electrodes import Contact
from device.service.flow import Phase
from hal.interface import AmplifierInfo, Check
from hal.panel import BLINK, COUNTER_BLINK, FLICKER, LIGHTS, ON, Lights, Pattern, filling, flashes
from wavefive_base.errors import OperationError


class Fault(IntEnum):
    """The value is the number of flashes of the fault light."""

    EQUIPMENT = 1
    SELF_TEST = 2
    CALIBRATION = 3
    CARD = 4


class Trouble(OperationError):
    """Why the box cannot screen."""

    def __init__(self, fault: Fault, message: str) -> None:
        super().__init__(message)
        self.fault = fault


@dataclass(frozen=True)
class Announcement:
    """The end of a screening. Unless it is `stored`, every ear is INCOMPLETE."""

    id: str
    result: Result
    simulated: bool
    stored: bool


@dataclass(frozen=True)
class Status:
    """An immutable snapshot, which any thread may read."""

    phase: Phase = Phase.TESTING
    simulated: bool = False
    lamp_test: bool = False
    fault: Fault | None = None
    message: str = ""
    """Why the box is out of order, or has refused."""
    identifier: str | None = None
    """Of the baby about to be screened, or being screened."""
    amplifier: AmplifierInfo | None = None
    checks: tuple[Check, ...] = ()
    calibration: Calibration | None = None
    contact: Contact | None = None
    progress: Progress | None = None
    """Of the running screening, or the last. Its verdicts are not durable, and must not be shown."""
    announcement: Announcement | None = None
    announcing: bool = False
    """Whether the lights still show the announcement."""


def fraction_done(ear: EarProgress) -> float:
    return 1.0 if ear.result else max(ear.to_pass, ear.to_refer)


def lights(status: Status) -> Lights:
    if status.lamp_test:
        return dict.fromkeys(LIGHTS, ON)
    lit: dict[str, Pattern] = {"fault": ON} if status.simulated else {}
    match status.phase:
        case Phase.READY:
            lit["ready"] = BLINK if status.identifier else ON
        case Phase.FAULT if status.fault:
            lit["fault"] = flashes(status.fault)
        case Phase.REFUSED:
            lit["fault"] = FLICKER
        case Phase.ELECTRODES if status.contact:
            lit |= dict.fromkeys(status.contact.poor, ON)
        case Phase.SCREENING:
            ears = status.progress.ears.values() if status.progress else ()
            lit["busy"] = filling(sum(map(fraction_done, ears)) / max(len(ears), 1))
        case Phase.PAUSED:
            lit["busy"] = FLICKER
        case _:
            lit["busy"] = ON
    if status.announcing and status.announcement:
        for ear, result in status.announcement.result.ears.items():
            if result.outcome is Outcome.PASS:
                lit[f"{ear}_pass"] = ON
            elif result.outcome is Outcome.REFER:
                lit[f"{ear}_refer"] = ON
            else:
                lit |= {f"{ear}_pass": BLINK, f"{ear}_refer": COUNTER_BLINK}
    return lit
