"""The box's log, in the form in which it is compared with an archive. Nothing here writes."""

import itertools
from collections.abc import Iterator
from functools import cached_property

import msgspec

from device.outbox import wire
from device.outbox.erasure import read_orders
from device.outbox.gaps import find_gaps
from device.outbox.queue import Outbox
from device.outbox.timekeeping import Dater
from device.storage.ledger import Summary
from device.storage.store import Store


class Survey:
    def __init__(self, store: Store) -> None:
        self._store, self._dater = store, Dater(store.clock)

    @cached_property
    def entries(self) -> dict[str, wire.Entry]:
        """Every result that the box has logged or erased, by id. None carries its line."""
        erased = read_orders(self._store).values()
        entries = {one.id: wire.Entry(one.id, one.box_id, warrant=one.warrant) for one in erased}
        # An erased result is in the log again only if the card was put back from an image.
        return entries | {summary.id: self._entry(summary) for summary in self._store.ledger}

    def pages(self) -> dict[int, list[wire.Entry]]:
        pages: dict[int, list[wire.Entry]] = {}
        for name, entry in self.entries.items():
            pages.setdefault(wire.page_of(name), []).append(entry)
        return pages

    def outline(self) -> wire.LogOutline:
        formerly = dict(list(self._store.identity().formerly.items())[-wire.MAX_FORMER :])
        last = max(map(wire.sequence_of, self.entries), default=0)
        logged = (name for name, entry in self.entries.items() if not entry.warrant)
        numbers = map(wire.sequence_of, [*logged, *self._store.ids()])
        unused = find_gaps(numbers, wire.LogOutline(last, formerly=formerly))
        return wire.LogOutline(last, unused[-wire.MAX_UNUSED :], formerly)

    def with_lines(self, ids: set[str]) -> Iterator[wire.Entry]:
        """Those of `ids` that can reach the archive in no better way: pruned, or damaged on the card."""
        outbox = Outbox(self._store)
        ids = {name for name in ids if not self._store.path(name).exists() or outbox.mark(name).damaged}
        for summary in self._store.ledger if ids else ():
            if summary.id in ids:
                yield msgspec.structs.replace(self._entry(summary), line=msgspec.to_builtins(summary))

    def _entry(self, summary: Summary) -> wire.Entry:
        return wire.Entry(summary.id, summary.box_id, self._dater.better_date(summary))


def in_batches(entries: Iterator[wire.Entry]) -> Iterator[list[wire.Entry]]:
    while batch := list(itertools.islice(entries, wire.MAX_ENTRIES)):
        yield batch
