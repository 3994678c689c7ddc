"""A posted form as a typed value."""

import email.policy
import re
from typing import Any, TypeVar

import msgspec
from fastapi import Request

from wavefive_base.errors import InputError
from workstation.server.login import check_origin
from workstation.server.site import read_body

T = TypeVar("T")
MAX_UPLOAD_BYTES = 2_000_000


def from_form(kind: type[T], form: dict[str, Any]) -> T:
    """A field that was left empty takes its default, and one that `kind` does not have is ignored."""
    given = {name: " ".join(one.split()) if isinstance(one, str) else one for name, one in form.items()}
    try:
        return msgspec.convert({name: one for name, one in given.items() if one != ""}, kind, strict=False)
    except msgspec.ValidationError as error:
        field = re.findall(r"`(?:\$\.)?(\w+)[^`]*`", str(error))[-1].replace("_", " ")
        problem = "is missing" if "missing" in str(error) else "is not a value that it can have"
        raise InputError(f'the field "{field}" {problem}') from None


async def file_form(request: Request) -> dict[str, bytes]:
    """The fields of a form that carries a file."""
    check_origin(request)
    head = f"Content-Type: {request.headers.get('content-type', '')}\r\n\r\n".encode()
    message = email.message_from_bytes(
        head + await read_body(request, MAX_UPLOAD_BYTES), policy=email.policy.HTTP
    )
    named = (
        (part.get_param("name", header="content-disposition"), part.get_payload(decode=True))
        for part in message.walk()
    )
    return {name: value for name, value in named if isinstance(name, str) and isinstance(value, bytes)}
