"""A baby's identifier and age, as a barcode reader or a person gives them."""

import re
import unicodedata

from wavefive_base.errors import InputError

MAX_SUBJECT_CHARS = 64
MIN_WEEKS, MAX_WEEKS = 22, 70


def clean_subject(text: str) -> str:
    """The identifier as it is stored. The errors never quote it, so they are safe to log."""
    visible = "".join(c for c in text if unicodedata.category(c) != "Cf")
    subject = " ".join(unicodedata.normalize("NFC", visible).split())
    if not 0 < len(subject) <= MAX_SUBJECT_CHARS:
        raise InputError(f"an identifier must have 1 to {MAX_SUBJECT_CHARS} characters, not {len(subject)}")
    if not subject.isprintable():
        raise InputError("an identifier must not contain control characters")
    return subject


def subject_key(text: str) -> str:
    """Equal for identifiers that differ only in case, spacing or character width."""
    return "".join(unicodedata.normalize("NFKC", clean_subject(text)).casefold().split())


def parse_gestation(text: str) -> float:
    """Weeks, from `38` or from weeks and days as in `34+2`."""
    if match := re.fullmatch(r"([0-9]{2})(?:\+([0-6]))?", "".join(text.split())):
        weeks = round(int(match[1]) + int(match[2] or 0) / 7, 2)
        if MIN_WEEKS <= weeks <= MAX_WEEKS:
            return weeks
    raise InputError(
        f"give the gestational age as weeks or weeks+days, such as 34+2, from {MIN_WEEKS} to {MAX_WEEKS}"
    )


def spell_gestation(weeks: float) -> str:
    return "{}+{}".format(*divmod(round(7 * weeks), 7))
