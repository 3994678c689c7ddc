"""Read a TOML file into a typed, frozen object."""

import tomllib
from pathlib import Path
from typing import TypeVar

import msgspec

from device.errors import InputError

T = TypeVar("T")


def load_toml(path: Path, kind: type[T]) -> T:
    """Parse `path` as `kind`. Every fault becomes an InputError that names the file."""
    try:
        return msgspec.convert(tomllib.loads(path.read_text("utf-8-sig")), kind)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, msgspec.ValidationError) as error:
        raise InputError(f"{path}: {error}") from None
