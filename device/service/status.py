"""What the service shows of itself."""

from dataclasses import dataclass
from enum import Enum, IntEnum, auto

from device.exam.views import EarProgress, Progress, State
from device.recording.calibration import Calibration
from device.recording.results import Ear, Result
from device.service.attempts import History
from device.service.electrodes import Contact
from device.service.flow import Phase
from device.storage.calibration_file import Age
from hal.interface import AmplifierInfo, Check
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


class Refusal(Enum):
    NO_IDENTIFIER = auto()
    SCAN_AGAIN = auto()
    UNREADABLE = auto()
    LIMIT = auto()
    CONTACT = auto()


class Reply(Enum):
    """The box's answer to a scan."""

    BABY = auto()
    BADGE = auto()
    PERMITTED = auto()
    GESTATION = auto()
    CONTROL = auto()
    UNREADABLE = auto()
    BUSY = auto()
    CONFLICT = auto()

    @property
    def taken(self) -> bool:
        return self not in (Reply.UNREADABLE, Reply.BUSY, Reply.CONFLICT)


@dataclass(frozen=True)
class Baby:
    """All that the box has been told for the next screening, or the running one. It serves that one only."""

    identifier: str | None = None
    gestational_weeks: float | None = None
    control: bool = False
    permitted: bool = False
    """Whether a supervisor has allowed one screening past the limits."""
    history: History | None = None
    """None until it has been read from the card."""
    ears: tuple[Ear, ...] | None = None
    """What a press will screen, or has started to."""


NOBODY = Baby()


@dataclass(frozen=True)
class Announcement:
    """The end of a screening. Unless it is `stored`, every ear is INCOMPLETE."""

    id: str
    result: Result
    simulated: bool
    stored: bool
    baby: Baby = NOBODY


@dataclass(frozen=True)
class Status:
    """An immutable snapshot, which any thread may read."""

    phase: Phase = Phase.TESTING
    simulated: bool = False
    lamp_test: bool = False
    fault: Fault | None = None
    refusal: Refusal | None = None
    message: str = ""
    """Why the box is out of order, or has refused."""
    baby: Baby = NOBODY
    needs_identifier: bool = False
    """Whether a press without one would be refused."""
    screener: str | None = None
    reply: Reply | None = None
    """To the last scan, for a moment."""
    scans: int = 0
    amplifier: AmplifierInfo | None = None
    checks: tuple[Check, ...] = ()
    calibration: Calibration | None = None
    calibration_due: Age | None = None
    contact: Contact | None = None
    progress: Progress | None = None
    """Of the running screening, or the last. Its verdicts are not durable, and must not be shown."""
    announcement: Announcement | None = None
    announcing: bool = False
    """Whether the lights still show the announcement."""

    @property
    def identifier(self) -> str | None:
        """Of the baby about to be screened, or being screened."""
        return self.baby.identifier

    @property
    def shown(self) -> Announcement | None:
        return self.announcement if self.announcing else None


def is_measured(ear: EarProgress) -> bool:
    return ear.result is not None or ear.state is State.HELD


def fraction_done(ear: EarProgress) -> float:
    return 1.0 if is_measured(ear) else max(ear.to_pass, ear.to_refer)
