"""Decode text as editors, spreadsheets and Windows save it. All text files that users write come in here."""

import codecs
from pathlib import Path
from typing import NamedTuple

from wavefive_base.errors import InputError

FALLBACK = "cp1252"

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


class Text(NamedTuple):
    content: str
    """Lines end in a line feed alone."""
    guessed: bool
    """The bytes are in some code page, and were read as Windows-1252: only the ASCII in them is certain."""


def read_text(path: Path, *, max_bytes: int, encoding: str | None = None) -> Text:
    """The text of a file. An InputError gives the cause; the caller adds the file's name."""
    try:
        with path.open("rb") as file:
            # A pipe or a device has no size to check, so the read is bounded too.
            raw = b"" if (size := path.stat().st_size) > max_bytes else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(error.strerror or str(error)) from None
    if max(size, len(raw)) > max_bytes:
        raise InputError(f"it is larger than the limit of {max_bytes:,} bytes")
    return decode(raw, encoding)


def decode(raw: bytes, encoding: str | None = None) -> Text:
    """Bytes of no known encoding are read as UTF-8 if they can be, and else as Windows-1252."""
    known = known_encoding(raw, encoding)
    guessed = False
    try:
        content = raw.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if known:
            line = raw[: error.start].decode(known, "replace").count("\n") + 1
            raise InputError(f"line {line} is not valid {known}, or the file is cut short") from None
        content, guessed = raw.decode(FALLBACK, "replace"), True
    except (LookupError, ValueError):
        raise InputError(f"no encoding {encoding!r}: try utf-8, utf-16, cp1252 or cp1251") from None
    # Joined files keep their marks in the middle; old DOS programs end a file with Ctrl-Z.
    content = content.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in content:
        raise InputError("it is not a text file")
    for ending in ("\r\r\n", "\r\n", "\r"):
        content = content.replace(ending, "\n")
    return Text(content, guessed)


def known_encoding(raw: bytes, stated: str | None) -> str | None:
    """Go by a byte-order mark, then by what the user stated, then by the look of UTF-16."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    return marked or stated or _unmarked_utf16(raw)


def _unmarked_utf16(raw: bytes) -> str | None:
    """Mostly-ASCII text in UTF-16 has a zero in every other byte."""
    even, odd = raw[0:4096:2], raw[1:4096:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) <= len(others) / 20:
            return name
    return None
