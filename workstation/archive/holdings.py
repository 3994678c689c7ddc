"""The archive's side of a greeting: what it holds of a box, and how that differs from the box's log."""

import logging
import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

from device.common.errors import DamagedRecording
from device.outbox import wire
from device.recording.reader import outline_ending, outline_header
from device.recording.verify import check_recording
from workstation.archive.dating import store_date
from workstation.archive.erasures import Erasures, from_order, holding_erasures, record_erasure
from workstation.archive.index import Index
from workstation.archive.intake import EVERY_NUMBER, Intake, Owner
from workstation.archive.layout import Archive
from workstation.archive.rows import Stage
from workstation.archive.summaries import read_summary

log = logging.getLogger("wavefive")

_WHOLE, _ERASED = "whole", "erased"
_QUERY = f"""
SELECT id, CASE WHEN stage IN ('{Stage.QUEUED}', '{Stage.ANALYSED}') THEN '{_WHOLE}' ELSE stage END,
    CASE WHEN date_trusted THEN started ELSE 0 END
FROM recordings WHERE box_id = ? AND CAST(id AS INTEGER) BETWEEN ? AND ?
"""

Held = tuple[str, str, int]
"""A recording's id, its state and its date: what a restore can set back.

An untrusted date counts as 0, so that the box's word replaces it even when the guess was right.
"""


class Holdings:
    def __init__(self, archive: Archive, index: Index) -> None:
        self._archive, self._index = archive, index

    def of(self, owner: Owner, first: int = 0, last: int = EVERY_NUMBER) -> list[Held]:
        """The results and erasures with these sequence numbers, by the index."""
        with self._index.connection() as db:
            held = [
                row
                for box_id, limit in owner.limits.items()
                for row in db.execute(_QUERY, [box_id, first, min(last, limit)])
            ]
        for name, box_id in Erasures(self._archive).boxes.items():
            if owner.owns(box_id, name) and first <= wire.sequence_of(name) <= last:
                held.append((name, _ERASED, 0))
        return held

    def checked(self, owner: Owner) -> list[Held]:
        """As `of`, having first noticed any recording that was taken away by hand."""
        held, present = self.of(owner), set(os.listdir(self._archive.recordings))
        gone = [
            name for name, state, _ in held if name not in present and state not in (Stage.LOGGED, _ERASED)
        ]
        if not gone:
            return held
        self._index.refresh(gone)
        return self.of(owner)

    def compare(self, owner: Owner, entries: list[wire.Entry]) -> wire.Differences:
        """Store the dates, lines and warrants that the entries bring, and say what is still lacking."""
        if not entries:
            return wire.Differences({})
        pages = {wire.page_of(entry.id) for entry in entries}
        span = (min(pages) * wire.PAGE_SIZE, (max(pages) + 1) * wire.PAGE_SIZE - 1)
        before = {name: (state, started) for name, state, started in self.of(owner, *span)}
        erased = Erasures(self._archive).boxes
        owned = [entry for entry in entries if owner.owns(entry.box_id, entry.id)]
        stale = []
        for entry in owned:
            state, started = before.get(entry.id, (None, None))
            if entry.id in erased:
                continue
            if state is None and not self._is_theirs(entry):
                continue
            if self._take(entry, started) or state != _WHOLE:
                stale.append(entry.id)
        self._index.refresh(stale)

        # The digests and the lists come from one reading, so a page never looks complete under a digest
        # that was taken while it was not.
        held, erasures = self.of(owner, *span), Erasures(self._archive)
        states = {name: state for name, state, _ in held}
        answer = wire.Differences({page: one for page, one in digest_pages(held).items() if page in pages})
        for entry in entries:
            state = states.get(entry.id)
            if entry.warrant:
                continue
            if state == _ERASED:
                answer.erase.extend(filter(None, [erasures.order(entry.id)]))
            elif not self._is_whole(entry.id, state):
                answer.incomplete.append(entry.id)
                if state is None or not self._has_line(entry.id):
                    answer.unlogged.append(entry.id)
        return answer

    def _take(self, entry: wire.Entry, listed_unix_s: int | None) -> bool:
        """Returns whether the recording's row may have changed."""
        if entry.warrant:
            if erasure := from_order(self._archive, wire.ErasureOrder(entry.id, entry.box_id, entry.warrant)):
                with holding_erasures(self._archive):
                    record_erasure(self._archive, erasure)
            else:
                log.warning("erasure_not_ours box=%s id=%s", entry.box_id, entry.id)
            return False
        dated_unix_s = _unix_s(entry.dated)
        is_redated = dated_unix_s is not None and dated_unix_s != listed_unix_s
        if dated_unix_s is not None and is_redated:
            store_date(self._archive, entry.id, dated_unix_s)
        line = entry.line or {}
        if (line.get("id"), line.get("box_id")) == (entry.id, entry.box_id) and not self._has_line(entry.id):
            Intake(self._archive, self._index).take_line(line)
        return is_redated

    def _is_theirs(self, entry: wire.Entry) -> bool:
        """Of a recording that the index does not list under this box."""
        with suppress(DamagedRecording):
            return outline_header(self._archive.recording(entry.id)).box_id == entry.box_id
        with suppress(DamagedRecording):
            if summary := read_summary(self._archive, entry.id):
                return summary.get("box_id", str) == entry.box_id
        return True

    def _is_whole(self, recording_id: str, state: str | None) -> bool:
        if state in (None, _WHOLE, Stage.ARRIVING, Stage.LOGGED):
            return state == _WHOLE
        folder = self._archive.recording(recording_id)
        if state == Stage.FAILED:  # perhaps for a file that has rotted, which the box can send again
            return (report := check_recording(folder)).ok and report.finished
        with suppress(DamagedRecording):
            ending = outline_ending(folder)
            return ending is not None and ending.files.keys() <= set(os.listdir(folder))
        return False

    def _has_line(self, recording_id: str) -> bool:
        with suppress(DamagedRecording):
            return read_summary(self._archive, recording_id) is not None
        return False


def count_erased(held: Iterable[Held]) -> int:
    return sum(state == _ERASED for _, state, _ in held)


def digest_pages(held: Iterable[Held]) -> dict[int, str]:
    pages: dict[int, list[Held]] = defaultdict(list)
    for one in held:
        pages[wire.page_of(one[0])].append(one)
    return {page: wire.digest(sorted(some)) for page, some in pages.items()}


def _unix_s(text: str | None) -> int | None:
    try:
        return int(datetime.fromisoformat(text).timestamp()) if text else None
    except (ValueError, OverflowError):
        return None
