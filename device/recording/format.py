"""The recording format: the names in a recording's folder, its two JSON files, and the limits.

Later releases may add JSON keys, arrays and tables. A change that an older reader would misread raises
`format` or `setup.chain`, and the release's version with it. No format may change the file names, the
checksums, `id`, `box_id` or `files`, because an older workstation stores a recording by them. It lists the
result from `result.ears`.

The reader refuses pickles, compressed arrays and whatever exceeds the MAX_ limits below.
"""

import re
from datetime import datetime
from typing import Annotated

import msgspec
from msgspec.structs import replace

from device.recording.results import Outcome, Reason, Result, Setup
from device.recording.subjects import MAX_WEEKS, MIN_WEEKS, clean_subject
from hal.interface import Impedance

FORMAT = 2
HEADER, RESULT = "header.json", "result.json"

ID_PATTERN = re.compile(r"[0-9]{6,12}-[0-9a-f]{12}")
BOX_ID_PATTERN = re.compile(r"[0-9a-f]{12}")
BLOCK_PATTERN = re.compile(r"block-([0-9]{6})\.npz")
TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"

BLOCK_SECONDS = 4
MAX_SECONDS = 24 * 3600
MAX_BLOCKS = MAX_SECONDS // BLOCK_SECONDS
MAX_RATE_HZ = 192_000
MAX_HEADER_BYTES = 1 << 16
MAX_RESULT_BYTES = 4 << 20
MAX_BLOCK_BYTES = 16 << 20
MAX_TABLE_BYTES = 256 << 20


class Header(msgspec.Struct, frozen=True, kw_only=True):
    """header.json: all that is known before the first sample."""

    format: int = FORMAT
    id: str
    box_id: str
    sequence: Annotated[int, msgspec.Meta(ge=1, lt=10**12)]
    """Orders the recordings of one box. The date does not."""
    started: str
    """ISO 8601, in UTC."""
    date_trusted: bool
    subject: str | None = None
    attempt: Annotated[int, msgspec.Meta(ge=1, lt=10**9)] | None = None
    """Counts the screenings of `subject` from 1. A control run has none."""
    screener: str | None = None
    """The badge of whoever screened."""
    gestational_weeks: Annotated[float, msgspec.Meta(ge=MIN_WEEKS, le=MAX_WEEKS)] | None = None
    """On the day of the screening: the gestation at birth, and the time since."""
    control: bool = False
    """The sound tubes were clamped. Whatever it found is no result of the baby's."""
    boot_id: Annotated[str, msgspec.Meta(max_length=64)] | None = None
    uptime_s: Annotated[float, msgspec.Meta(ge=0, lt=1e10)] | None = None
    """`started` on the monotonic clock of that boot, by which an untrusted date can be mended later."""
    impedance: Impedance | None = None
    setup: Setup

    def __post_init__(self) -> None:
        amplifier, ears = self.setup.amplifier, self.setup.ears
        if not are_ids(self.id, self.box_id):
            raise ValueError("id or box_id is not an identifier that a box makes")
        if datetime.strptime(self.started, TIME_FORMAT).strftime(TIME_FORMAT) != self.started:
            raise ValueError("started is not of the form 2030-01-31T23:59:00Z")
        for key, name in (("subject", self.subject), ("screener", self.screener)):
            if name is not None and name != clean_subject(name):
                raise ValueError(f"{key} has stray spaces or invisible characters")
        if not (0 < amplifier.rate_hz <= MAX_RATE_HZ and amplifier.rate_hz % 8000 == 0):
            raise ValueError(f"rate_hz must be a multiple of 8000, up to {MAX_RATE_HZ}")
        scales = (amplifier.eeg_uv_per_count, amplifier.loopback_uv_per_count)
        if not (all(1e-12 < abs(scale) < 1e6 for scale in scales) and 0 < amplifier.clip_counts <= 2**31):
            raise ValueError("the amplifier's scale is out of range")
        if not ears or len(set(ears)) != len(ears):
            raise ValueError("ears must name one ear or both")
        if not re.fullmatch(r"(?:[0-9a-fA-F]{2}){1,64}", self.setup.schedule_key):
            raise ValueError("schedule_key is not hexadecimal")


class Ending(msgspec.Struct, frozen=True, kw_only=True):
    """result.json: written last, so its presence means that the recording is finished."""

    format: int = FORMAT
    id: str
    recovered: bool = False
    """Whether it was written after a crash or a power cut."""
    result: Result
    files: dict[str, str]
    """The SHA-256 of every other file."""

    def __post_init__(self) -> None:
        if not is_listing(self.files):
            raise ValueError("files must list the header and consecutive blocks")


def are_ids(recording_id: str, box_id: str) -> bool:
    return bool(ID_PATTERN.fullmatch(recording_id) and BOX_ID_PATTERN.fullmatch(box_id))


def is_listing(files: dict[str, str]) -> bool:
    n_blocks = len(files) - 1
    return n_blocks <= MAX_BLOCKS and files.keys() == {HEADER, *map(block_name, range(n_blocks))}


def block_name(index: int) -> str:
    return f"block-{index:06d}.npz"


def is_member(name: str) -> bool:
    """Whether a file of this name can belong to a recording."""
    block = BLOCK_PATTERN.fullmatch(name)
    return int(block[1]) < MAX_BLOCKS if block else name in (HEADER, RESULT)


def size_limit(name: str) -> int:
    """The most bytes that a member may have."""
    return {HEADER: MAX_HEADER_BYTES, RESULT: MAX_RESULT_BYTES}.get(name, MAX_BLOCK_BYTES)


def without_verdicts(result: Result, reason: Reason) -> Result:
    """`result` with its figures kept and every ear INCOMPLETE, for a screening that was not stored whole."""
    ears = {ear: replace(one, outcome=Outcome.INCOMPLETE, reason=reason) for ear, one in result.ears.items()}
    return replace(result, ears=ears, ended=reason)
