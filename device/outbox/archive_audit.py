"""For `wavefive verify ARCHIVE`: which results an archive lacks, going by its boxes' sequence numbers."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from device.common.errors import DamagedRecording
from device.common.sealed import read_limited, unseal
from device.outbox import gaps, wire
from device.recording import format as fmt
from device.recording.verify import Damage

MAX_RECORD_BYTES = 8 << 20
_CHECKED = ("summaries", "erased", "contacts", "dates", "reviews", "corrections", "babies", "access")


class _Record(msgspec.Struct):
    """All that is needed of any of the archive's small files, whichever it is."""

    box_id: str = ""
    line: dict[str, Any] = {}
    recordings: dict[str, str] = {}
    kept: dict[str, str] = {}
    done: bool = True
    unix_s: float = 0.0
    boxes: list[dict[str, Any]] = []
    log: wire.LogOutline | None = None


@dataclass
class ArchiveAudit:
    damage: list[Damage] = field(default_factory=list)
    missing: int = 0
    """Results that a box says it has logged."""
    doubtful: int = 0
    """Gaps of a box that has not said which numbers it used."""
    unheard: int = 0
    """Boxes not heard from since a restore."""
    lines: list[str] = field(default_factory=list)


def audit_archive(root: Path) -> ArchiveAudit:
    """Finds nothing in a folder that is no archive."""
    audit = ArchiveAudit()
    if not (root / "archive.json").exists():
        return audit
    records = {folder: _read_all(root, folder, audit) for folder in _CHECKED}
    held: dict[str, set[str]] = defaultdict(set)
    for folder in root.glob("recordings/*"):
        with suppress(DamagedRecording):  # reported with its recording
            if (folder / fmt.RESULT).exists():
                held[_read(folder / fmt.HEADER).box_id].add(folder.name)
    for name, summary in records["summaries"].items():
        held[str(summary.line.get("box_id"))].add(name)
    for erasure in records["erased"].values():
        for name, box_id in (erasure.recordings | erasure.kept).items():
            held[box_id].add(name)
    if not all(erasure.done for erasure in records["erased"].values()):
        audit.damage.append(Damage("erased", "an erasure was cut short; `wavefive-lab serve` finishes it"))

    restored_unix_s = None
    with suppress(DamagedRecording):
        restored_unix_s = _read(root / "restored.json").unix_s
    retired = _retired(records["access"].get("boxes", _Record()))
    for box_id in sorted(held.keys() | records["contacts"].keys()):
        contact = records["contacts"].get(box_id, _Record())
        numbers = map(wire.sequence_of, filter(fmt.ID_PATTERN.fullmatch, held[box_id]))
        if (spans := gaps.find_gaps(numbers, contact.log)) and contact.log:
            audit.missing += gaps.count(spans)
            audit.lines.append(f"MISSING from box {box_id}: {gaps.in_words(spans)}")
        elif spans:
            audit.doubtful += gaps.count(spans)
            audit.lines.append(
                f"box {box_id}: no sign of {gaps.in_words(spans)}; lost, or skipped at a power cut"
            )
        if restored_unix_s and contact.unix_s < restored_unix_s and box_id not in retired:
            audit.unheard += 1
            audit.lines.append(f"box {box_id}: not heard from since the restore, so results may be missing")
    return audit


def _retired(register: _Record) -> set[str | None]:
    """The ids of revoked boxes and of replaced cards, which will never greet again."""
    known = {one for box in register.boxes for one in (box.get("box_id"), *box.get("earlier_ids", ()))}
    return known - {box.get("box_id") for box in register.boxes if box.get("token_sha256")}


def _read_all(root: Path, folder: str, audit: ArchiveAudit) -> dict[str, _Record]:
    records = {}
    for path in sorted(root.glob(f"{folder}/[!.]*.json")):
        try:
            records[path.stem] = _read(path)
        except DamagedRecording as error:
            audit.damage.append(Damage(f"{folder}/{path.name}", error.problem))
    return records


def _read(path: Path) -> _Record:
    return unseal(read_limited(path, MAX_RECORD_BYTES), _Record, path, newest_format=2**31)
