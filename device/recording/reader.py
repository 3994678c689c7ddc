"""Read a recording from any folder, trusting nothing in it."""

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from device.common.errors import DamagedRecording, NewerFormat
from device.common.sealed import read_limited
from device.common.version import is_newer
from device.recording import format as fmt
from device.recording.blocks import Block, check_block_seal, decode_block
from device.recording.outline import NOT_AS_LISTED, EndingOutline, HeaderOutline
from device.recording.results import STIMULUS_ROW, Result
from hal.interface import SampleBlock
from wavefive_base.errors import InputError


class Recording:
    """Opening one checks its header and result. Each block is checked when it is read."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if self.path.is_file() and fmt.is_member(self.path.name):
            self.path = self.path.parent
        if not is_recording(self.path):
            raise InputError(f"{self.path}: {_why_not(self.path)}")
        header = outline_header(self.path)
        ending = outline_ending(self.path, header)
        self.header, self.ending = header.whole(), ending.whole() if ending else None

    @property
    def result(self) -> Result | None:
        """None while it is being written, and after a power cut until it is recovered."""
        return self.ending.result if self.ending else None

    @cached_property
    def n_blocks(self) -> int:
        return len(self.ending.files) - 1 if self.ending else count_blocks(self.path)

    def file_names(self) -> list[str]:
        """In the order they were written."""
        return [fmt.HEADER, *map(fmt.block_name, range(self.n_blocks)), *[fmt.RESULT] * bool(self.ending)]

    def blocks(self) -> Iterator[SampleBlock]:
        """The samples, in order. A gap is a jump in `first_sample`."""
        for block in self.stored_blocks():
            yield from block.sample_blocks()

    def stored_blocks(self) -> Iterator[Block]:
        reader = BlockReader(self.path, self.header, self.ending.files if self.ending else None)
        return map(reader.read, range(self.n_blocks))

    def table(self, name: str) -> np.ndarray | None:
        """All the rows of a table, or None if it has none."""
        parts = [block.tables[name] for block in self.stored_blocks() if name in block.tables]
        return np.concatenate(parts) if parts else None


class BlockReader:
    """Reads blocks in rising order, checking each against the others and against the header and result."""

    def __init__(
        self,
        folder: Path,
        header: fmt.Header | None,
        files: dict[str, str] | None,
        *,
        header_is_newer: bool = False,
    ) -> None:
        """`files` is the result's list of checksums."""
        self._folder, self._header, self._files = folder, header, files
        self._from_newer_box = is_newer(header.setup.software) if header else header_is_newer
        self._max_sample = fmt.MAX_SECONDS * (header.setup.amplifier.rate_hz if header else fmt.MAX_RATE_HZ)
        self._next_sample = 0
        self._columns: dict[str, np.dtype] = {}
        self._table_bytes = 0

    def read(self, index: int) -> Block:
        path = self._folder / fmt.block_name(index)
        content = read_limited(path, fmt.MAX_BLOCK_BYTES)
        sha256 = check_block_seal(content, path)
        if self._files and sha256 != self._files[path.name]:
            raise DamagedRecording(path, NOT_AS_LISTED)
        block = decode_block(content, path, from_newer_box=self._from_newer_box)
        if self._header and block.recording_id != self._header.id:
            raise DamagedRecording(path, "belongs to another recording")
        if block.index != index:
            raise DamagedRecording(path, f"holds block {block.index}")
        if len(block.segments):
            (first, _, _), (last, length, _) = block.segments[[0, -1]].tolist()
            if first < self._next_sample or last + length > self._max_sample:
                raise DamagedRecording(path, "its samples overlap the block before, or lie past 24 hours")
            self._next_sample = last + length
        for name, rows in block.tables.items():
            self._table_bytes += rows.nbytes
            lacking = name == "stimuli" and set(STIMULUS_ROW.names or ()) - set(rows.dtype.names or ())
            if lacking or self._columns.setdefault(name, rows.dtype) != rows.dtype:
                if self._from_newer_box:
                    raise NewerFormat.because(path, f"other columns in table {name}")
                raise DamagedRecording(path, f"table {name} has the wrong columns")
            if self._table_bytes > fmt.MAX_TABLE_BYTES:
                raise DamagedRecording(path, f"the tables exceed {fmt.MAX_TABLE_BYTES >> 20} MiB")
        return block


def is_recording(path: Path) -> bool:
    """Whether `path` is a folder with any file of a recording, damaged or not."""
    return path.is_dir() and any(map(fmt.is_member, os.listdir(path)))


def count_blocks(folder: Path) -> int:
    """How many blocks there must have been, going by the highest number present."""
    matches = (fmt.BLOCK_PATTERN.fullmatch(name) for name in os.listdir(folder) if fmt.is_member(name))
    return max((int(match[1]) + 1 for match in matches if match), default=0)


def read_header(folder: Path) -> tuple[fmt.Header, str]:
    """The header, and the SHA-256 of its file."""
    header = outline_header(folder)
    return header.whole(), header.sha256


def outline_header(folder: Path) -> HeaderOutline:
    return HeaderOutline(read_limited(folder / fmt.HEADER, fmt.MAX_HEADER_BYTES), folder / fmt.HEADER)


def outline_ending(folder: Path, header: HeaderOutline | None = None) -> EndingOutline | None:
    path = folder / fmt.RESULT
    if not os.path.lexists(path):
        return None
    return EndingOutline(read_limited(path, fmt.MAX_RESULT_BYTES), path, header)


def _why_not(path: Path) -> str:
    if not path.exists():
        return "no such recording"
    if (path / "recordings").is_dir():
        return f"this is a data directory; give one of the folders in {path / 'recordings'}"
    return f"not a recording, which is a folder that holds {fmt.HEADER}"
