"""For erasing a baby: take it out of all that people have written."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from device.common.errors import DamagedRecording
from device.common.locks import locked
from workstation.archive import corrections
from workstation.archive.corrections import CorrectionsFile
from workstation.archive.erasures import IN_ITS_PLACE
from workstation.archive.layout import Archive, read_if_intact, read_record, remove_leftovers, write_record
from workstation.archive.reviews import ReviewsFile
from workstation.programme import records
from workstation.programme.records import Details, Record

_FREE_TEXT = ("note", "why", "name", "mother", "phone")


def forget(archive: Archive, is_erased: Callable[[str], bool], redact: Callable[[str], str]) -> None:
    """Delete each erased baby's record, and blot it out of every note, reason and correction that is left.

    The caller first deletes the baby's screenings with their reviews and corrections, and afterwards rebuilds
    the index. The records go last, so a run that is cut short can be repeated.
    """
    folder, doomed, names = archive.root / records.FOLDER, [], set()
    for path in folder.glob("[!.]*.json"):
        if (record := read_if_intact(path, Record)) is None:
            doomed += [path] if _names_erased(path, is_erased) else []
        elif is_erased(record.identifier):
            doomed.append(path)
            events = (entry.event for entry in record.entries)
            names |= {event.name for event in events if isinstance(event, Details) and " " in event.name}

    def blot(value: Any, field: str = "") -> Any:
        if isinstance(value, dict):
            if value.get("type") == "identifier" and is_erased(value["identifier"]):
                return value | {"identifier": IN_ITS_PLACE}
            return {name: blot(one, name) for name, one in value.items()}
        if isinstance(value, list | tuple):
            return [blot(one) for one in value]
        if field in ("note", "why"):
            for name in names:
                value = re.sub(rf"(?<!\w){re.escape(name)}(?!\w)", IN_ITS_PLACE, value, flags=re.IGNORECASE)
        return redact(value) if field in _FREE_TEXT else value

    _rewrite(archive.reviews, ReviewsFile, blot)
    _rewrite(archive.root / corrections.FOLDER, CorrectionsFile, blot)
    _rewrite(folder, Record, blot)
    with records.changing_records(archive):
        for path in doomed:
            path.unlink(missing_ok=True)


def _names_erased(path: Path, is_erased: Callable[[str], bool]) -> bool:
    """Of a damaged record, whatever can still be read."""
    found = re.search(r'"identifier": "(.+)",', path.read_text(errors="replace"))
    return bool(found and is_erased(found[1]))


def _rewrite(folder: Path, kind: type[msgspec.Struct], blot: Callable[[Any], Any]) -> None:
    if not folder.is_dir():
        return
    with locked(folder):
        remove_leftovers(folder)
        for path in folder.glob("*.json"):
            with suppress(DamagedRecording):
                old = read_record(path, kind)
                if (new := msgspec.convert(blot(msgspec.to_builtins(old)), kind)) != old:
                    write_record(path, new)
