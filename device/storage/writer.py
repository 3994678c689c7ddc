"""Write a recording as it is acquired, from a thread of its own, so that the card never holds up the ADC."""

import threading
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from device.common.atomic import write_atomic
from device.common.errors import storing
from device.common.sealed import seal
from device.recording import format as fmt
from device.recording.blocks import MAX_TABLES, SEGMENT_ROW, TABLE_PATTERN, Block, encode_block, is_table
from device.recording.results import Reason, Result
from device.storage.salvage import salvage
from hal.interface import SampleBlock

QUEUE_BLOCKS = 15
"""With 4 s blocks, the card may stall for a minute."""
MAX_ROW_BYTES = 4 << 20
"""Of all tables in one block."""
_DIGEST_BYTES = 32


@dataclass
class _Batch:
    """A block being filled."""

    counts: np.ndarray
    n_samples: int = 0
    segments: list[tuple[int, int, bool]] = field(default_factory=list)
    rows: defaultdict[str, bytearray] = field(default_factory=lambda: defaultdict(bytearray))
    row_bytes: int = 0

    def add(self, first_sample: int, counts: np.ndarray, lead_off: bool) -> None:
        length = len(counts)
        self.counts[self.n_samples : self.n_samples + length] = counts
        self.n_samples += length
        if self.segments:
            last_first, last_length, last_lead_off = self.segments[-1]
            if last_first + last_length == first_sample and last_lead_off == lead_off:
                self.segments[-1] = (last_first, last_length + length, lead_off)
                return
        self.segments.append((first_sample, length, lead_off))


class Writer:
    """The `Sink` of one screening. Made by `Store.begin`; use it from one thread.

    Closing it without `finish` keeps the samples and leaves the recording to be recovered as interrupted.
    """

    def __init__(
        self,
        path: Path,
        header: fmt.Header,
        header_sha256: str,
        *,
        wait: bool,
        lock: ExitStack,
        on_finished: Callable[[], None],
    ) -> None:
        self.path, self.header = path, header
        self._header_sha256, self._wait = header_sha256, wait
        self._lock, self._on_finished = lock, on_finished
        self._rate_hz = header.setup.amplifier.rate_hz
        self._spare_counts: deque[np.ndarray] = deque(maxlen=3)
        self._n_channels = 2
        self._batch = self._new_batch()
        self._next_sample = 0
        self._columns: dict[str, np.dtype] = {}
        self._digests = bytearray()
        self._failure: str | None = None
        self._queue: deque[_Batch] = deque()
        self._changed = threading.Condition()
        self._draining = self._closed = False
        self._thread = threading.Thread(target=self._write_blocks, name="recording", daemon=True)
        self._thread.start()

    @property
    def failure(self) -> str | None:
        """Why samples are being lost. What is stored is then an unbroken run from the start."""
        return self._failure

    def add_samples(self, block: SampleBlock) -> None:
        first_sample, counts = block.first_sample, block.channels()
        n_left, n_channels = counts.shape
        if n_left and first_sample < self._next_sample:
            self._fail(f"sample {first_sample} came after sample {self._next_sample - 1}")
        if first_sample + n_left > fmt.MAX_SECONDS * self._rate_hz:
            self._fail("a recording holds at most 24 hours")
        if n_left and n_channels != self._n_channels:
            self._set_channels(n_channels)
        while n_left and not self._failure:
            batch = self._batch
            room = len(batch.counts) - batch.n_samples
            if n_left < room:
                batch.add(first_sample, counts, block.lead_off)
                self._next_sample = first_sample + n_left
                return
            batch.add(first_sample, counts[:room], block.lead_off)
            first_sample, counts, n_left = first_sample + room, counts[room:], n_left - room
            self._next_sample = first_sample
            self._hand_over()

    def add_rows(self, table: str, rows: np.ndarray) -> None:
        if table not in self._columns:
            if not (TABLE_PATTERN.fullmatch(table) and is_table(rows) and len(self._columns) < MAX_TABLES):
                raise ValueError(f"cannot store a table {table!r} of {rows.dtype}")
            self._columns[table] = rows.dtype
        if rows.dtype != self._columns[table] or rows.nbytes > MAX_ROW_BYTES:
            raise ValueError(f"rows for table {table!r} have other columns than before, or are too many")
        if self._batch.row_bytes + rows.nbytes > MAX_ROW_BYTES:
            self._hand_over()
        if len(rows) and not self._failure:
            self._batch.rows[table] += rows.tobytes()
            self._batch.row_bytes += rows.nbytes

    def finish(self, result: Result) -> Result:
        """Store the result durably and return it as stored. Only that one may be announced.

        If samples were lost, no replay could confirm a verdict, so every ear becomes INCOMPLETE.
        Raises StorageError if not even that can be stored.
        """
        if self._closed:
            raise ValueError("the recording is closed")
        with self:
            self._drain()
            with storing(self.path):
                if self._failure:
                    ending = salvage(self.path, Reason.STORAGE)
                else:
                    ending = fmt.Ending(id=self.header.id, result=result, files=self._files())
                write_atomic(self.path / fmt.RESULT, seal(ending))
            self._on_finished()
        return ending.result

    def close(self) -> None:
        self._closed = True
        with self._lock:
            self._drain()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _new_batch(self) -> _Batch:
        if self._spare_counts and (spare := self._spare_counts.pop()).shape[1] == self._n_channels:
            return _Batch(spare)
        return _Batch(np.empty((fmt.BLOCK_SECONDS * self._rate_hz, self._n_channels), "<i4"))

    def _set_channels(self, n_channels: int) -> None:
        """All the samples of a block have the same channels."""
        self._n_channels = n_channels
        if self._batch.n_samples:
            self._hand_over()
        else:
            self._batch.counts = self._new_batch().counts

    def _fail(self, why: str) -> None:
        self._failure = self._failure or why

    def _hand_over(self) -> None:
        with self._changed:
            if self._wait:
                self._changed.wait_for(lambda: len(self._queue) < 2 or self._failure)
            if len(self._queue) >= QUEUE_BLOCKS:
                self._fail(f"the card has fallen {QUEUE_BLOCKS * fmt.BLOCK_SECONDS} s behind")
            if not self._failure:
                self._queue.append(self._batch)
                self._changed.notify_all()
        self._batch = self._new_batch()

    def _drain(self) -> None:
        with self._changed:
            if not (self._draining or self._failure) and (self._batch.n_samples or self._batch.rows):
                self._queue.append(self._batch)
            self._draining = True
            self._changed.notify_all()
        self._thread.join()

    def _write_blocks(self) -> None:
        try:
            while batch := self._take():
                self._write(batch)
        except Exception as error:  # whatever it was, acquisition must learn that nothing is being stored
            with self._changed:
                self._fail(getattr(error, "strerror", None) or repr(error))
                self._changed.notify_all()

    def _take(self) -> _Batch | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._draining)
            self._changed.notify_all()
            return self._queue.popleft() if self._queue else None

    def _write(self, batch: _Batch) -> None:
        index = len(self._digests) // _DIGEST_BYTES
        if index >= fmt.MAX_BLOCKS:
            raise OverflowError(f"a recording holds at most {fmt.MAX_BLOCKS} blocks")
        tables = {name: np.frombuffer(rows, self._columns[name]) for name, rows in batch.rows.items()}
        segments = np.array(batch.segments, SEGMENT_ROW)
        block = Block(self.header.id, index, batch.counts[: batch.n_samples], segments, tables)
        pieces, digest = encode_block(block)
        write_atomic(self.path / fmt.block_name(index), *pieces)
        self._spare_counts.append(batch.counts)
        self._digests += digest

    def _files(self) -> dict[str, str]:
        digests = self._digests.hex(" ", _DIGEST_BYTES).split()
        return {fmt.HEADER: self._header_sha256, **{fmt.block_name(i): d for i, d in enumerate(digests)}}
