"""Who a baby is. Boxes, birth lists, pages and exports all go by these two functions."""

import hashlib
import re

from device.recording.subjects import subject_key
from wavefive_base.errors import InputError
from workstation.archive.layout import Archive

BABY_PATTERN = re.compile(r"[0-9a-f]{24}")


def search_key(text: str) -> str:
    """As the box compares identifiers, but for any text at all."""
    try:
        return subject_key(text)
    except InputError:
        return "".join(c for c in text.casefold() if c.isprintable() and not c.isspace())


def baby_id(archive: Archive, identifier: str, *, simulated: bool = False) -> str:
    """Stands for a baby in file names, addresses and logs, so that none of them spells the identifier.

    Every spelling of an identifier gives the same id. A simulated baby never shares one with a real baby.
    """
    return _digest(archive, "simulated" if simulated else "real", search_key(identifier))


def unknown_baby_id(archive: Archive, recording_id: str) -> str:
    """A screening with no identifier is a baby of its own until it is given one."""
    return _digest(archive, "unknown", recording_id)


def _digest(archive: Archive, kind: str, key: str) -> str:
    return hashlib.sha256(f"{archive.id}/{kind}/{key}".encode()).hexdigest()[:24]
