"""What a scanned code is: a baby's wristband, somebody's badge, or one of the box's own codes."""

from dataclasses import dataclass
from enum import Enum, auto
from fnmatch import fnmatchcase

from device.recording.subjects import clean_subject
from device.service.settings import BoxSettings
from wavefive_base.errors import InputError

GESTATION_PREFIX, CONTROL_CODE = "GA:", "RUN:CONTROL"


class Kind(Enum):
    BABY = auto()
    BADGE = auto()
    SUPERVISOR = auto()
    GESTATION = auto()
    CONTROL = auto()


@dataclass(frozen=True)
class Code:
    kind: Kind
    text: str


def classify(text: str, settings: BoxSettings) -> Code:
    """Whatever is nothing else is taken for a wristband, readable or not."""
    plain = text.strip().upper()
    if plain == CONTROL_CODE:
        return Code(Kind.CONTROL, "")
    if plain.startswith(GESTATION_PREFIX):
        return Code(Kind.GESTATION, plain.removeprefix(GESTATION_PREFIX))
    if plain in (badge.strip().upper() for badge in settings.supervisors):
        return Code(Kind.SUPERVISOR, text)
    return Code(Kind.BADGE if fnmatchcase(plain, settings.badge.upper()) else Kind.BABY, text)


def read_identifier(text: str) -> str:
    """The errors never quote the text. Readers and consoles give ASCII, so anything else is damage."""
    if not text.isascii():
        raise InputError("the identifier was unreadable, or not plain ASCII")
    return clean_subject(text)
