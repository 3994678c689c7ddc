"""Keep every output out of recordings' folders, which must stay as the box wrote them."""

import os
from pathlib import Path

from device.recording.format import HEADER, ID_PATTERN, RESULT, block_name
from wavefive_base.errors import InputError


def check_outside_recordings(path: Path) -> None:
    """Refuse a file or folder that would be written in a recording's folder, at any depth or by any link."""
    # A write may follow a link or replace it, so its target and its own folder both count. So does each
    # folder that would be made on the way, as in `recording/new/../../out`.
    written = [path, *(folder for folder in path.parents if not os.path.lexists(folder))]
    if path.is_symlink():
        written.append(path.parent)
    for real in (Path(os.path.realpath(place)) for place in written):
        if folder := next(filter(_holds_recording, (real, *real.parents)), None):
            raise InputError(f"{path}: {folder} is a recording, which must stay as it is; write elsewhere")


def _holds_recording(folder: Path) -> bool:
    """Damaged, unfinished and renamed ones count. A user's own lone result.json does not."""
    has_header, has_result, has_block = (os.path.exists(folder / n) for n in (HEADER, RESULT, block_name(0)))
    has_id = ID_PATTERN.fullmatch(folder.name) is not None
    return has_block or (has_header and has_result) or (has_id and (has_header or has_result))
