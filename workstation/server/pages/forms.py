"""A posted form as a typed value."""

import re
from typing import Any, TypeVar

import msgspec

from wavefive_base.errors import InputError

T = TypeVar("T")


def from_form(kind: type[T], form: dict[str, Any]) -> T:
    """A field that was left empty takes its default, and one that `kind` does not have is ignored."""
    given = {name: " ".join(one.split()) if isinstance(one, str) else one for name, one in form.items()}
    try:
        return msgspec.convert({name: one for name, one in given.items() if one != ""}, kind, strict=False)
    except msgspec.ValidationError as error:
        field = re.findall(r"`(?:\$\.)?(\w+)[^`]*`", str(error))[-1].replace("_", " ")
        problem = "is missing" if "missing" in str(error) else "is not a value that it can have"
        raise InputError(f'the field "{field}" {problem}') from None
