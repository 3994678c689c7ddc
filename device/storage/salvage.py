"""The result of a recording that was cut short: what a replay of its samples says, less any verdict."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from device.common.errors import DamagedRecording
from device.common.sealed import read_limited
from device.recording import format as fmt
from device.recording.reader import BlockReader, count_blocks, read_header
from device.recording.results import EarResult, Outcome, Reason, Result
from hal.interface import SampleBlock

UNREADABLE = "0" * 64
"""Listed as the checksum of a block that was already lost, so that `verify` goes on naming it."""


def salvage(folder: Path, reason: Reason, tick: Callable[[], None] | None = None) -> fmt.Ending:
    """The ending for a folder that has none. `tick` is called as the work goes on."""
    header, header_sha256 = read_header(folder)
    n_blocks = count_blocks(folder)

    def intact_samples() -> Iterator[SampleBlock]:
        reader = BlockReader(folder, header, None)
        with suppress(DamagedRecording):
            for index in range(n_blocks):
                yield from reader.read(index).sample_blocks()
                if tick:
                    tick()

    try:
        from device.exam.session import replay

        result = replay(header.setup, intact_samples(), reason).result
    except Exception:  # if these samples are what crashed the box, they must not do so at every start
        result = Result({ear: EarResult(Outcome.INCOMPLETE, reason) for ear in header.setup.ears})
    files = {fmt.HEADER: header_sha256}
    files |= {name: _sha256(folder / name) for name in map(fmt.block_name, range(n_blocks))}
    result = fmt.without_verdicts(result, reason)
    return fmt.Ending(id=header.id, recovered=reason is Reason.INTERRUPTED, result=result, files=files)


def _sha256(path: Path) -> str:
    try:
        return hashlib.sha256(read_limited(path, fmt.MAX_BLOCK_BYTES)).hexdigest()
    except DamagedRecording:
        return UNREADABLE
