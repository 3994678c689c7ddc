"""The box's memory of every result, which outlives the recordings: one checksummed JSON line each."""

import zlib
from collections.abc import Iterator
from pathlib import Path

import msgspec

from device.results import Ear, EarResult
from device.storage.atomic import append_durably, ends_mid_line
from device.storage.format import Ending, Header

_CHUNK_BYTES = 1 << 16


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    """One finished screening."""

    format: int = 1
    id: str
    box_id: str
    sequence: int
    started: str
    date_trusted: bool
    simulated: bool
    subject: str | None
    attempt: int | None
    protocol: str
    recovered: bool
    ears: dict[Ear, EarResult]


_DECODER = msgspec.json.Decoder(Summary)


def summarise(header: Header, ending: Ending) -> Summary:
    return Summary(
        id=header.id,
        box_id=header.box_id,
        sequence=header.sequence,
        started=header.started,
        date_trusted=header.date_trusted,
        simulated=header.setup.simulated,
        subject=header.subject,
        attempt=header.attempt,
        protocol=header.setup.protocol.name,
        recovered=ending.recovered,
        ears=ending.result.ears,
    )


class Ledger:
    """Only ever appended to, under the store's lock. Readers need no lock: they skip a torn line."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def append(self, summary: Summary) -> None:
        body = msgspec.json.encode(summary)[1:]
        append_durably(self.path, b"\n" * ends_mid_line(self.path) + _prefix(body) + body + b"\n")

    def __iter__(self) -> Iterator[Summary]:
        """In the order they were entered, in fixed memory."""
        return (summary for summary in map(_decode, self._lines()) if summary)

    def damaged_lines(self) -> list[int]:
        return [number for number, line in enumerate(self._lines(), 1) if not _decode(line)]

    def _lines(self) -> Iterator[bytes]:
        if self.path.is_file():
            with self.path.open("rb") as file:
                yield from iter(lambda: file.readline(_CHUNK_BYTES), b"")


def _prefix(body: bytes) -> bytes:
    return b'{"crc32":"%08x",' % zlib.crc32(body)


def _decode(line: bytes) -> Summary | None:
    head, comma, body = line.rstrip(b"\r\n").partition(b",")
    try:
        return _DECODER.decode(line) if head + comma == _prefix(body) else None
    except msgspec.DecodeError:
        return None
