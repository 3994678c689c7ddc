"""Read a recording from any folder, trusting nothing in it."""

import hashlib
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from device.common.errors import DamagedRecording
from device.common.sealed import read_limited, unseal
from device.recording import format as fmt
from device.recording.blocks import Block, decode_block
from device.recording.results import STIMULUS_ROW, Result
from hal.interface import SampleBlock
from wavefive_base.errors import InputError

NOT_AS_LISTED = f"is not the file that {fmt.RESULT} lists"


class Recording:
    """Opening one checks its header and result. Each block is checked when it is read."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if self.path.is_file() and fmt.is_member(self.path.name):
            self.path = self.path.parent
        if not is_recording(self.path):
            raise InputError(f"{self.path}: {_why_not(self.path)}")
        self.header, header_sha256 = read_header(self.path)
        self.ending = read_ending(self.path)
        if self.ending is not None:
            check_pair(self.path, self.header, header_sha256, self.ending)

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
        reader = BlockReader(self.path, self.header, self.ending)
        return map(reader.read, range(self.n_blocks))

    def table(self, name: str) -> np.ndarray | None:
        """All the rows of a table, or None if it has none."""
        parts = [block.tables[name] for block in self.stored_blocks() if name in block.tables]
        return np.concatenate(parts) if parts else None


class BlockReader:
    """Reads blocks in rising order, checking each against the others and against the header and result."""

    def __init__(self, folder: Path, header: fmt.Header | None, ending: fmt.Ending | None) -> None:
        self._folder, self._header, self._ending = folder, header, ending
        self._max_sample = fmt.MAX_SECONDS * (header.setup.amplifier.rate_hz if header else fmt.MAX_RATE_HZ)
        self._next_sample = 0
        self._columns: dict[str, np.dtype] = {}
        self._table_bytes = 0

    def read(self, index: int) -> Block:
        path = self._folder / fmt.block_name(index)
        block, sha256 = decode_block(read_limited(path, fmt.MAX_BLOCK_BYTES), path)
        if self._header and block.recording_id != self._header.id:
            raise DamagedRecording(path, "belongs to another recording")
        if block.index != index:
            raise DamagedRecording(path, f"holds block {block.index}")
        if self._ending and sha256 != self._ending.files[path.name]:
            raise DamagedRecording(path, NOT_AS_LISTED)
        if len(block.segments):
            (first, _, _), (last, length, _) = block.segments[[0, -1]].tolist()
            if first < self._next_sample or last + length > self._max_sample:
                raise DamagedRecording(path, "its samples overlap the block before, or lie past 24 hours")
            self._next_sample = last + length
        for name, rows in block.tables.items():
            self._table_bytes += rows.nbytes
            lacking = name == "stimuli" and set(STIMULUS_ROW.names or ()) - set(rows.dtype.names or ())
            if lacking or self._columns.setdefault(name, rows.dtype) != rows.dtype:
                raise DamagedRecording(path, f"table {name} has the wrong columns")
            if self._table_bytes > fmt.MAX_TABLE_BYTES:
                raise DamagedRecording(path, f"the tables exceed {fmt.MAX_TABLE_BYTES >> 20} MiB")
        return block


def is_recording(path: Path) -> bool:
    """Whether `path` is a folder with any file of a recording, sound or not."""
    return path.is_dir() and any(map(fmt.is_member, os.listdir(path)))


def count_blocks(folder: Path) -> int:
    """How many blocks there must have been, going by the highest number present."""
    matches = (fmt.BLOCK_PATTERN.fullmatch(name) for name in os.listdir(folder) if fmt.is_member(name))
    return max((int(match[1]) + 1 for match in matches if match), default=0)


def read_header(folder: Path) -> tuple[fmt.Header, str]:
    """The header, and the SHA-256 of its file."""
    path = folder / fmt.HEADER
    content = read_limited(path, fmt.MAX_HEADER_BYTES)
    return unseal(content, fmt.Header, path, fmt.FORMAT), hashlib.sha256(content).hexdigest()


def read_ending(folder: Path) -> fmt.Ending | None:
    path = folder / fmt.RESULT
    if not os.path.lexists(path):
        return None
    return unseal(read_limited(path, fmt.MAX_RESULT_BYTES), fmt.Ending, path, fmt.FORMAT)


def check_pair(folder: Path, header: fmt.Header, header_sha256: str, ending: fmt.Ending) -> None:
    """Refuse a header and a result that do not belong together."""
    if ending.id != header.id:
        raise DamagedRecording(folder / fmt.RESULT, "belongs to another recording")
    if ending.files[fmt.HEADER] != header_sha256:
        raise DamagedRecording(folder / fmt.HEADER, NOT_AS_LISTED)
    if set(ending.result.ears) != set(header.setup.ears):
        raise DamagedRecording(folder / fmt.RESULT, "is for other ears than were screened")


def _why_not(path: Path) -> str:
    if not path.exists():
        return "no such recording"
    if (path / "recordings").is_dir():
        return f"this is a data directory; give one of the folders in {path / 'recordings'}"
    return f"not a recording, which is a folder that holds {fmt.HEADER}"
