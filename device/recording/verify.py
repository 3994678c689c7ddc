"""Find all the damage in stored recordings. Nothing here writes."""

import os
from dataclasses import dataclass
from pathlib import Path

from device.common.errors import DamagedRecording, NewerFormat
from device.recording import format as fmt
from device.recording.reader import (
    BlockReader,
    check_pair,
    count_blocks,
    is_recording,
    read_ending,
    read_header,
)
from wavefive_base.errors import InputError


@dataclass(frozen=True)
class Damage:
    file: str
    problem: str


@dataclass(frozen=True)
class Report:
    path: Path
    finished: bool
    """False while it is being written, and after a power cut until it is recovered. That is not damage."""
    damage: list[Damage]

    @property
    def ok(self) -> bool:
        return not self.damage


def check_recording(folder: Path) -> Report:
    """Check every file, carrying on past each fault. Files of other names are no part of a recording."""
    # Looked at first: a recording being written may gain blocks, and then its result, during the check.
    finished = os.path.lexists(folder / fmt.RESULT)
    faults: list[DamagedRecording] = []
    header = ending = None
    header_sha256 = ""
    try:
        header, header_sha256 = read_header(folder)
    except NewerFormat as error:
        return Report(folder, finished, [Damage(error.file, error.problem)])
    except DamagedRecording as error:
        faults.append(error)
    try:
        ending = read_ending(folder) if finished else None
        if header and ending:
            check_pair(folder, header, header_sha256, ending)
    except DamagedRecording as error:
        faults.append(error)
        ending = None
    try:
        n_present = count_blocks(folder)
    except OSError as error:
        return Report(folder, finished, [Damage(".", f"unreadable: {error.strerror}")])
    n_blocks = len(ending.files) - 1 if ending else n_present
    reader = BlockReader(folder, header, ending)
    for index in range(n_blocks):
        try:
            reader.read(index)
        except DamagedRecording as error:
            faults.append(error)
    for path in (folder / fmt.block_name(index) for index in range(n_blocks, n_present)):
        if path.exists():
            faults.append(DamagedRecording(path, f"not listed in {fmt.RESULT}"))
    return Report(folder, finished, [Damage(fault.file, fault.problem) for fault in faults])


def find_recordings(path: Path) -> list[Path]:
    """The recordings in a data directory or a folder of recordings, or the one that `path` is."""
    if not path.is_dir():
        raise InputError(f"{path}: {'not a folder' if path.exists() else 'no such folder'}")
    is_data = is_data_directory(path)
    if not is_data and _looks_like_one(path):
        return [path]
    folder = path / "recordings" if is_data else path
    children = sorted(folder.iterdir()) if folder.is_dir() else []
    found = [child for child in children if not child.name.startswith(".") and _looks_like_one(child)]
    if not (found or is_data) and any(child.name != "lost+found" for child in children):
        raise InputError(f"{path}: neither a data directory nor a recording")
    return found


def is_data_directory(path: Path) -> bool:
    signs = ("recordings", "box.json", "events.log", "calibration*.json")
    return any(any(path.glob(sign)) for sign in signs)


def _looks_like_one(path: Path) -> bool:
    try:
        return bool(fmt.ID_PATTERN.fullmatch(path.name)) or is_recording(path)
    except PermissionError:  # such as lost+found
        return False
