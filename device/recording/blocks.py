"""A block file: an uncompressed `.npz` whose zip comment is the SHA-256 of all the bytes before it."""

import hashlib
import io
import math
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from device.common.errors import DamagedRecording, NewerFormat
from device.recording.stored_zip import Piece, stored_zip
from hal.interface import SampleBlock

SEGMENT_ROW = np.dtype([("first_sample", "<i8"), ("length", "<i4"), ("lead_off", "?")])
TABLE_PATTERN = re.compile(r"[a-z][a-z0-9_]{0,31}")
MAX_TABLES = 16
MIN_CHANNELS, MAX_CHANNELS = 2, 3

_TABLE_PREFIX = "table_"
_SEAL_BYTES = 64


@dataclass(frozen=True)
class Block:
    recording_id: str
    index: int
    counts: NDArray[np.int32]
    """The segments, end to end, as `SampleBlock.channels` gives them."""
    segments: np.ndarray
    """Of SEGMENT_ROW: runs of consecutive samples."""
    tables: dict[str, np.ndarray]

    def sample_blocks(self) -> Iterator[SampleBlock]:
        offset = 0
        for first_sample, length, lead_off in self.segments.tolist():
            yield SampleBlock.from_channels(first_sample, self.counts[offset : offset + length], lead_off)
            offset += length


def encode_block(block: Block) -> tuple[list[Piece], bytes]:
    """The pieces of the file, which share the block's memory, and its SHA-256, from one pass of the hash."""
    arrays = {
        "recording": np.array(block.recording_id, "S"),
        "index": np.array(block.index, "<i4"),
        "counts": block.counts,
        "segments": block.segments,
        **{_TABLE_PREFIX + name: rows for name, rows in block.tables.items()},
    }
    members: dict[str, list[Piece]] = {
        f"{name}.npy": [_array_header(array.dtype, array.shape), array.ravel().view(np.uint8).data]
        for name, array in arrays.items()
    }
    pieces, digest = stored_zip(members, _SEAL_BYTES), hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    seal = digest.hexdigest().encode()
    digest.update(seal)
    return [*pieces, seal], digest.digest()


@lru_cache(maxsize=32)
def _array_header(dtype: np.dtype, shape: tuple[int, ...]) -> bytes:
    fields = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(header := io.BytesIO(), fields)
    return header.getvalue()


def check_block_seal(content: bytes, path: Path) -> str:
    """Gives the SHA-256 of the whole file, from the same pass of the hash."""
    digest = hashlib.sha256(memoryview(content)[:-_SEAL_BYTES])
    if content[-_SEAL_BYTES:] != digest.hexdigest().encode():
        raise DamagedRecording(path, "checksum does not match: cut short or altered" if content else "empty")
    digest.update(content[-_SEAL_BYTES:])
    return digest.hexdigest()


def decode_block(content: bytes, path: Path, *, from_newer_box: bool = False) -> Block:
    """Of content that has passed `check_block_seal`. No array can outgrow the file."""
    try:
        block = _assemble(_unpack(content))
    except Exception as error:  # zipfile and NumPy's header parser raise a dozen kinds between them
        if from_newer_box:
            raise NewerFormat.because(path, "another layout of block") from error
        raise DamagedRecording(path, f"malformed: {str(error)[:200]}") from error
    if block.counts.shape[1] > MAX_CHANNELS:
        raise NewerFormat.because(path, f"{block.counts.shape[1]} channels")
    return block


def is_table(rows: np.ndarray) -> bool:
    """Whether these are rows of named, numeric columns."""
    names = rows.dtype.names
    return rows.ndim == 1 and bool(names) and all(rows.dtype[n].base.kind in "biufc" for n in names or ())


def _unpack(content: bytes) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if len(members) > 4 + MAX_TABLES or len({m.filename for m in members}) != len(members):
            raise ValueError("too many arrays, or one twice")
        if any(m.compress_type != zipfile.ZIP_STORED for m in members):
            raise ValueError("compressed")
        if sum(m.file_size for m in members) > len(content):
            raise ValueError("the arrays claim more bytes than the file has")
        return {m.filename.removesuffix(".npy"): _array(archive.read(m)) for m in members}


def _array(content: bytes) -> np.ndarray:
    """As `numpy.load`, which would allocate whatever size the header claims."""
    stream = io.BytesIO(content)
    if npy.read_magic(stream) != (1, 0):
        raise ValueError("an array is not in .npy format 1.0")
    shape, fortran_order, dtype = npy.read_array_header_1_0(stream)
    if fortran_order or dtype.hasobject or dtype.itemsize == 0:
        raise ValueError("an array is not plain numbers in C order")
    if math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError("an array's size differs from its header")
    return np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape).copy()


def _assemble(arrays: dict[str, np.ndarray]) -> Block:
    if missing := {"recording", "index", "counts", "segments"} - arrays.keys():
        raise ValueError(f"no array {min(missing)}")
    counts, segments = arrays["counts"], arrays["segments"]
    if counts.dtype != np.dtype("<i4") or counts.ndim != 2 or counts.shape[1] < MIN_CHANNELS:
        raise ValueError("counts is not two or three columns of int32")
    if segments.dtype != SEGMENT_ROW or segments.ndim != 1:
        raise ValueError("segments has the wrong columns")
    firsts, lengths = segments["first_sample"], segments["length"]
    if lengths.sum() != len(counts) or (lengths < 1).any():
        raise ValueError("segments do not add up to counts")
    if (firsts < 0).any() or (np.diff(firsts.clip(0)) < lengths[:-1]).any():
        raise ValueError("segments are out of order")
    tables = {n.removeprefix(_TABLE_PREFIX): a for n, a in arrays.items() if n.startswith(_TABLE_PREFIX)}
    if not all(TABLE_PATTERN.fullmatch(name) and is_table(rows) for name, rows in tables.items()):
        raise ValueError("a table is not rows of named numbers")
    return Block(arrays["recording"].item().decode(), int(arrays["index"].item()), counts, segments, tables)
