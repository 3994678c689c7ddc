"""JSON files that carry their own checksum and format version.

The first line holds the SHA-256 of all the lines after it, so `tail -n +2 FILE | sha256sum` checks one.
"""

import hashlib
import os
import stat
from pathlib import Path
from typing import TypeVar

import msgspec

from device.common.errors import DamagedRecording, NewerFormat

T = TypeVar("T")
MAX_BYTES = 1 << 16
_UNKNOWN_WORD = ("Object contains unknown field", "Invalid enum value")
"""msgspec has one class of error for all that does not fit, so only its text tells these apart."""


class _Versioned(msgspec.Struct):
    format: int


def seal(value: msgspec.Struct) -> bytes:
    """The file for a struct that has a `format` field."""
    compact = msgspec.json.encode(value, enc_hook=_plain)
    body = msgspec.json.format(compact, indent=2).removeprefix(b"{\n") + b"\n"
    return _first_line(body) + b"\n" + body


def check_seal(content: bytes, path: Path) -> None:
    first_line, _, body = content.partition(b"\n")
    if first_line != _first_line(body):
        raise DamagedRecording(path, "checksum does not match: cut short or altered" if content else "empty")


def unseal(
    content: bytes, kind: type[T], path: Path, newest_format: int = 1, *, from_newer_box: bool = False
) -> T:
    """Check and decode the content of `path`. What a newer box wrote intact is never called malformed."""
    check_seal(content, path)
    try:
        found = msgspec.json.decode(content, type=_Versioned).format
        if found < 1:
            raise ValueError(f"there is no format {found}")
        if found <= newest_format:
            return msgspec.json.decode(content, type=kind)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        if from_newer_box or str(error).startswith(_UNKNOWN_WORD):
            raise NewerFormat.because(path, str(error).replace("Invalid enum", "unknown")[:200]) from error
        raise DamagedRecording(path, f"malformed: {str(error)[:200]}") from error
    raise NewerFormat.because(path, f"format {found}")


def read_sealed(path: Path, kind: type[T], newest_format: int = 1) -> T:
    return unseal(read_limited(path, MAX_BYTES), kind, path, newest_format)


def read_limited(path: Path, max_bytes: int) -> bytes:
    """The content of a regular file of at most `max_bytes`."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise DamagedRecording(path, "not a regular file")
        if status.st_size > max_bytes:
            raise DamagedRecording(path, f"larger than the limit of {max_bytes} bytes")
        with path.open("rb") as file:
            return file.read(status.st_size)
    except FileNotFoundError:
        raise DamagedRecording(path, "missing") from None
    except OSError as error:
        raise DamagedRecording(path, f"unreadable: {error.strerror}") from error


def _first_line(body: bytes) -> bytes:
    return b'{"sha256": "%s",' % hashlib.sha256(body).hexdigest().encode()


def _plain(value: object) -> object:
    """A NumPy scalar that strays into a result must not cost the result."""
    if not hasattr(value, "item"):
        raise TypeError(f"cannot store a {type(value).__name__}")
    return value.item()
