"""A baby's identifier, as a barcode reader or a person gives it."""

import unicodedata

from wavefive_base.errors import InputError

MAX_SUBJECT_CHARS = 64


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
