"""Upload protocol 1: the routes and messages that box and workstation share. See docs/upload.md."""

from typing import Annotated

import msgspec

HELLO_ROUTE = "/api/v1/hello"
FILES_ROUTE = "/api/v1/recordings/"
"""Followed by RECORDING/FILE."""
BOX_HEADER, SHA256_HEADER = "Wavefive-Box", "Wavefive-SHA256"
MAX_HELLO_BYTES = 4096
MAX_REPLY_BYTES = 1 << 20

Count = Annotated[int, msgspec.Meta(ge=0, lt=2**62)]


class Hello(msgspec.Struct, frozen=True):
    """Opens a pass and closes it, so that an idle box is seen to be alive."""

    software: Annotated[str, msgspec.Meta(max_length=40)]
    waiting: Count
    stuck: Count
    free_bytes: Count


class Welcome(msgspec.Struct, frozen=True):
    box_id: str
    name: str


class Receipt(msgspec.Struct, frozen=True):
    """Sent only once the file is on the workstation's disk, synced, under its final name."""

    recording: str
    file: str
    sha256: str
    """Computed by the workstation."""
    size: int
    new: bool
    """False if it held these bytes already."""
    held: list[str] = []
    """For result.json: the blocks that it holds, each just read back and found to be as listed."""
    complete: bool = False
    """For result.json: it holds every file."""


class Refusal(msgspec.Struct, frozen=True):
    error: str
    message: str
