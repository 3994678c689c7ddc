"""Take an erased baby's lines out of a log."""

import re
from collections.abc import Iterable
from pathlib import Path

from device.common.atomic import atomic_file
from device.recording import format as fmt

_RECORDING_ID = re.compile(fmt.ID_PATTERN.pattern.encode())


def drop_lines(path: Path, recording_ids: set[str], subjects: Iterable[str] = ()) -> None:
    """`subjects` are for a file that is damaged or was edited, whose lines may have lost their ids."""
    ids = {name.encode() for name in recording_ids}
    named = [re.compile(rf"(?<!\w){re.escape(subject)}(?!\w)", re.IGNORECASE) for subject in subjects]

    def is_kept(line: bytes) -> bool:
        texts = (line.decode(encoding, "replace") for encoding in ("utf-8", "cp1252") if named)
        is_named = any(pattern.search(text) for text in texts for pattern in named)
        return not is_named and ids.isdisjoint(_RECORDING_ID.findall(line))

    if not path.is_file():
        return
    with path.open("rb") as old:
        if not all(map(is_kept, old)):
            old.seek(0)
            with atomic_file(path) as new:
                new.writelines(filter(is_kept, old))
