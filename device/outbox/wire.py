"""Upload protocol 1: the routes and messages that box and workstation share.

Both ends ignore keys that they do not know, and every key added since the first release has a default. So
either end may be the newer one, and a greeting can come to carry more without a new protocol.

Requests go over HTTPS, with the enrolled certificate as the only one trusted, or over plain HTTP to loopback.
The certificate is valid at any date, since a box may not know the date. The box follows no redirect and uses
no proxy. Every request carries `Authorization: Bearer TOKEN` and `Wavefive-Box: BOX_ID`.

    POST /api/v1/hello               Hello                                   -> Welcome
    GET  /api/v1/protocols/SHA256                                            -> ProtocolFile, in base64
    POST /api/v1/compare             Comparison                              -> Differences
    PUT  /api/v1/recordings/ID/FILE  the file, its hash in Wavefive-SHA256   -> Receipt: 201 if new, else 200

header.json goes first, and says whose the recording is. The box then sends result.json, whose receipt says
which blocks the workstation holds. It sends the missing blocks, and then result.json again. Only a `complete`
receipt allows pruning. The box accepts only a receipt that names the bytes it sent, so a 401, a redirect or a
sign-in page's 200 marks nothing. The workstation never overwrites an undamaged file, and never decompresses
or unpickles one. A newer box's files are taken on their checksums alone if they cannot be decoded.

A Refusal has one of these codes. After the first group the box ends its pass:

    401 unauthorised   no token, or a revoked one
    403 wrong_box      another box's token
    507 disk_full      under 200 MB would be left after a block, or 20 MB after a result

After these it sets the file aside:

    400 bad_name       not an id and file name that a box makes
    403 not_yours      another box's recording
    409 conflict       other bytes are held or listed under that name
    409 no_header      the header has not come yet
    413 too_large      over the limits in `device.recording.format`
    415 encoded        compressed in transit
    422 malformed      not a recording's file; for example, it is compressed or holds objects
    422 too_new        a newer format whose ids or file names this workstation cannot follow

After these it tries again, as `link.RetryPolicy` says:

    408 cut_short      the body came too slowly: see `read_body` in workstation/server/site.py
    422 checksum       it was corrupted on the way
    429 busy           eight requests from this box are open
    500 failed         a disk error

When the tries run out and the workstation still answers a greeting, the file is set aside and the pass goes
on. Otherwise the pass ends.
"""

import hashlib
from typing import Annotated, Any

import msgspec

from device.recording import format as fmt

HELLO_ROUTE = "/api/v1/hello"
COMPARE_ROUTE = "/api/v1/compare"
FILES_ROUTE = "/api/v1/recordings/"
"""Followed by RECORDING/FILE."""
PROTOCOLS_ROUTE = "/api/v1/protocols/"
"""Followed by an approved protocol's SHA-256."""
BOX_HEADER, SHA256_HEADER = "Wavefive-Box", "Wavefive-SHA256"
MAX_HELLO_BYTES = 4096
MAX_REPLY_BYTES = 1 << 20
MAX_COMPARISON_BYTES = 4 << 20
MAX_PROTOCOL_BYTES, MAX_STANDING, MAX_REFUSAL_CHARS = 1 << 19, 8, 200
PAGE_SIZE = 64
"""Box and archive are compared in pages of this many sequence numbers."""
MAX_ENTRIES, MAX_UNUSED, MAX_FORMER = 256, 60, 16

Count = Annotated[int, msgspec.Meta(ge=0, lt=2**62)]
Word = Annotated[str, msgspec.Meta(max_length=64)]
RecordingId = Annotated[str, msgspec.Meta(pattern=rf"\A{fmt.ID_PATTERN.pattern}\Z")]
BoxId = Annotated[str, msgspec.Meta(pattern=rf"\A{fmt.BOX_ID_PATTERN.pattern}\Z")]
Sha256 = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{64}\Z")]
Span = tuple[Count, Count]
"""The first and the last of some consecutive sequence numbers."""


class LogOutline(msgspec.Struct, frozen=True):
    """Which sequence numbers a box has given out."""

    last_sequence: Count = 0
    unused: Annotated[list[Span], msgspec.Meta(max_length=MAX_UNUSED)] = []
    """Those of which the box has no result: skipped at a power cut, or erased."""
    formerly: Annotated[dict[BoxId, Count], msgspec.Meta(max_length=MAX_FORMER)] = {}
    """The ids that this card had before, each with the last number that it gave out under that id."""


class ProtocolInUse(msgspec.Struct, frozen=True):
    name: Word
    digest: Sha256 | None = None
    """None for the box's own protocol."""
    refusal: Annotated[str, msgspec.Meta(max_length=MAX_REFUSAL_CHARS)] | None = None
    """Why it is not the newest approved one."""


class Hello(msgspec.Struct, frozen=True):
    """Opens a pass and closes it, so that an idle box is seen to be alive."""

    software: Annotated[str, msgspec.Meta(max_length=40)]
    waiting: Count
    stuck: Count
    free_bytes: Count
    log: LogOutline | None = None
    """None from a box that cannot compare its log with the archive."""
    holdings: Word | None = None
    """The `Welcome.holdings` in which the box last found nothing amiss, if its log is as it was then."""
    erased: Count = 0
    """The `Welcome.erased` that it last acted on."""
    boot_id: Word = ""
    protocol: ProtocolInUse | None = None


class Welcome(msgspec.Struct, frozen=True):
    box_id: str
    name: str
    unix_s: float | None = None
    holdings: str | None = None
    """The digest of `pages`. None from a workstation that cannot compare."""
    pages: dict[int, str] = {}
    """A digest of what the archive holds of each page. Left out if the box knew `holdings` already."""
    cloned: bool = False
    """Another box goes by the same id."""
    erased: Count = 0
    """How many of this box's recordings have been erased. A clone may never have had them all."""
    protocols: Annotated[list[Sha256], msgspec.Meta(max_length=MAX_STANDING)] | None = None
    """Those approved and not rolled back, oldest first. None is no news, and an empty list withdraws all."""


class ProtocolFile(msgspec.Struct, frozen=True):
    content: bytes


class ErasureOrder(msgspec.Struct, frozen=True):
    """The box erases this recording and keeps the order, to hand back to an archive that has forgotten it."""

    id: RecordingId
    box_id: BoxId
    warrant: Annotated[str, msgspec.Meta(max_length=400)]
    """Signed by the workstation, and meaningless to the box."""


class Entry(msgspec.Struct, frozen=True, omit_defaults=True):
    """One result of a box's log."""

    id: RecordingId
    box_id: BoxId
    dated: Word | None = None
    """When it started, if the box has learnt better than its header says."""
    warrant: Annotated[str, msgspec.Meta(max_length=400)] | None = None
    """If the box has erased it."""
    line: dict[str, Any] | None = None
    """The result itself, if the archive lacks it and the box cannot send the recording."""


class Comparison(msgspec.Struct, frozen=True):
    entries: Annotated[list[Entry], msgspec.Meta(max_length=MAX_ENTRIES)]


class Differences(msgspec.Struct, frozen=True):
    """The answer to a Comparison, as things stand once its dates, warrants and lines are stored."""

    pages: dict[int, str]
    """For the pages that the entries lie on."""
    incomplete: list[RecordingId] = []
    """The archive lacks some file of these, or all."""
    unlogged: list[RecordingId] = []
    """Those of them for which it has no line of the log either."""
    erase: list[ErasureOrder] = []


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
    erase: ErasureOrder | None = None
    """The baby has been erased, so nothing was stored. A box that overlooks this at least stops offering."""


class Refusal(msgspec.Struct, frozen=True):
    error: str
    message: str


def sequence_of(recording_id: str) -> int:
    return int(recording_id.partition("-")[0])


def page_of(recording_id: str) -> int:
    return sequence_of(recording_id) // PAGE_SIZE


def digest(value: object) -> str:
    return hashlib.sha256(msgspec.json.encode(value)).hexdigest()[:16]


def digest_of_pages(pages: dict[int, str]) -> str:
    return digest(sorted(pages.items()))
