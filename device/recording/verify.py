"""Find all the damage in stored recordings. Nothing here writes."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from device.common.errors import DamagedRecording, NewerFormat
from device.recording import format as fmt
from device.recording.reader import BlockReader, count_blocks, is_recording, outline_ending, outline_header
from wavefive_base.errors import InputError

T = TypeVar("T")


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
    newer: str | None = None
    """What only a later release can read. That is not damage, and the checksums are checked all the same."""

    @property
    def ok(self) -> bool:
        return not self.damage


def check_recording(folder: Path) -> Report:
    """Check every file, carrying on past each fault. Files of other names are no part of a recording."""
    # Looked at first: a recording being written may gain blocks, and then its result, during the check.
    finished = os.path.lexists(folder / fmt.RESULT)
    faults: list[DamagedRecording] = []

    def attempt(read: Callable[..., T], *arguments: object) -> T | None:
        try:
            return read(*arguments)
        except DamagedRecording as error:
            faults.append(error)
            return None

    header = attempt(outline_header, folder)
    ending = attempt(outline_ending, folder, header) if finished else None
    whole_header = attempt(header.whole) if header else None
    if ending:
        attempt(ending.whole)
    try:
        n_present = count_blocks(folder)
    except OSError as error:
        return Report(folder, finished, [Damage(".", f"unreadable: {error.strerror}")])
    n_blocks = len(ending.files) - 1 if ending else n_present
    header_is_newer = any(isinstance(fault, NewerFormat) for fault in faults)
    reader = BlockReader(
        folder, whole_header, ending.files if ending else None, header_is_newer=header_is_newer
    )
    for index in range(n_blocks):
        attempt(reader.read, index)
    for path in (folder / fmt.block_name(index) for index in range(n_blocks, n_present)):
        if path.exists():
            faults.append(DamagedRecording(path, f"not listed in {fmt.RESULT}"))
    damage = [Damage(fault.file, fault.problem) for fault in faults if not isinstance(fault, NewerFormat)]
    newer = next((fault.problem for fault in faults if isinstance(fault, NewerFormat)), None)
    return Report(folder, finished, damage, newer)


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
