"""The box's memory of every result, which outlives the recordings: one checksummed JSON line each."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import msgspec

from device.common.atomic import append_durably, append_lines, atomic_file
from device.common.errors import NewerFormat
from device.recording.format import Ending, Header
from device.recording.results import Ear, EarResult

_MAX_LINE_BYTES = 1 << 16


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    """One finished screening."""

    format: Literal[1] = 1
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
    screener: str | None = None
    control: bool = False
    boot_id: str | None = None
    uptime_s: float | None = None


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
        screener=header.screener,
        control=header.control,
        boot_id=header.boot_id,
        uptime_s=header.uptime_s,
    )


class Ledger:
    """Changed only under the store's lock. Readers need no lock: they skip a torn line."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.rejects = path.with_name(f"{path.stem}-damaged.txt")

    def append(self, summary: Summary) -> None:
        body = msgspec.json.encode(summary)[1:]
        append_lines(self.path, _prefix(body) + body + b"\n")

    def __iter__(self) -> Iterator[Summary]:
        """In the order they were entered, in fixed memory."""
        for line in filter(_is_intact, self._lines()):
            try:
                summary = _DECODER.decode(line)
            except msgspec.DecodeError as error:
                raise NewerFormat.because(self.path, "a line that cannot be decoded") from error
            yield summary

    def damaged_lines(self) -> list[int]:
        return [number for number, line in enumerate(self._lines(), 1) if not _is_intact(line)]

    def mend(self) -> None:
        """Move damaged lines to a file of their own, where a person can still read what is left of them."""
        if damaged := [line.rstrip(b"\n") + b"\n" for line in self._lines() if not _is_intact(line)]:
            append_durably(self.rejects, b"".join(damaged))
            with atomic_file(self.path) as file:
                file.writelines(filter(_is_intact, self._lines()))

    def _lines(self) -> Iterator[bytes]:
        if self.path.is_file():
            with self.path.open("rb") as file:
                yield from iter(lambda: file.readline(_MAX_LINE_BYTES), b"")


def _prefix(body: bytes) -> bytes:
    return b'{"crc32":"%08x",' % zlib.crc32(body)


def _is_intact(line: bytes) -> bool:
    head, comma, body = line.rstrip(b"\r\n").partition(b",")
    return bool(body) and head + comma == _prefix(body)
