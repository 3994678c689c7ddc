"""At each greeting, find what the archive lacks of this box's log, whatever it has acknowledged before.

The workstation gives a digest of each page of sequence numbers that it holds. The two ends need not hold the
same (the archive may have a clone's results too), so the box does not compute that digest. It remembers the
one under which it last found the page complete, beside a digest of its own page, and asks again when either
has changed. With nothing changed, a greeting carries one digest each way and the log is not read.
"""

from contextlib import suppress

import msgspec

from device.common.atomic import store_file
from device.common.errors import DamagedRecording, StorageError
from device.common.sealed import read_limited, seal, unseal
from device.common.version import VERSION
from device.outbox import wire
from device.outbox.approved import Shelf
from device.outbox.erasure import ORDERS, carry_out
from device.outbox.link import WorkstationLink
from device.outbox.queue import SETTLED, Outbox
from device.outbox.survey import Survey, in_batches
from device.storage.clock import boot_id
from device.storage.store import BOX, LEDGER

MAX_SETTLED_BYTES = 8 << 20


class _Settled(msgspec.Struct, frozen=True):
    format: int = 1
    stamp: str = ""
    """Of the files that the box's side is worked out from."""
    outline: wire.LogOutline = wire.LogOutline()
    holdings: str | None = None
    """Only if every page was complete."""
    pages: dict[int, str] = {}
    erased: int = 0


class Reconciler:
    """For one pass."""

    def __init__(self, outbox: Outbox, link: WorkstationLink) -> None:
        self._outbox, self._store, self._link = outbox, outbox.store, link
        self._path = outbox.folder / SETTLED
        self._surveyed: tuple[str, Survey] | None = None
        self.n_logged = self.n_erased = 0
        self.n_lacking = 0
        """Results that the archive does not have, and of which the card has only the line in its log."""
        try:
            self._settled = unseal(read_limited(self._path, MAX_SETTLED_BYTES), _Settled, self._path)
        except DamagedRecording:
            self._settled = _Settled()

    def hello(self) -> wire.Hello:
        (stamp, survey), settled, outbox = self._survey(), self._settled, self._outbox
        waiting = outbox.waiting()
        return wire.Hello(
            software=VERSION,
            waiting=len(waiting),
            stuck=sum(bool(outbox.mark(name).problem) for name in waiting),
            free_bytes=self._store.free_bytes(),
            log=settled.outline if stamp == settled.stamp else survey.outline(),
            holdings=settled.holdings if stamp == settled.stamp else None,
            erased=settled.erased,
            boot_id=boot_id(),
            protocol=Shelf(self._store.root).in_use(),
        )

    def run(self, hello: wire.Hello, welcome: wire.Welcome) -> bool:
        """Queue again what the archive lacks, and erase what it says. Returns whether either end changed."""
        if welcome.holdings == hello.holdings:
            self._remember(msgspec.structs.replace(self._settled, erased=welcome.erased))
            return welcome.erased != hello.erased
        stamp, survey = self._survey()
        n_before = self.n_logged
        theirs, settled, found = dict(welcome.pages), {}, []
        pages = survey.pages()
        for page, entries in pages.items():
            ours = wire.digest(entries)
            if self._settled.pages.get(page) != ours + theirs.get(page, ""):
                found += (answers := [self._compare(batch) for batch in in_batches(iter(entries))])
                theirs |= answers[-1].pages
                if any(map(self._is_outstanding, answers)):
                    continue
            settled[page] = ours + theirs.get(page, "")

        unlogged = {name for answer in found for name in answer.unlogged}
        orders = [order for answer in found for order in answer.erase]
        self.n_lacking = sum(not self._store.path(name).exists() for name in unlogged)
        for batch in in_batches(survey.with_lines(unlogged)):
            answer = self._compare(batch)
            taken = {entry.id for entry in batch} - set(answer.unlogged)
            self.n_logged += len(taken - {order.id for order in answer.erase})
            self.n_lacking -= sum(not self._store.path(name).exists() for name in taken)
            orders += answer.erase
        self.n_erased += carry_out(self._store, orders)

        holdings = wire.digest_of_pages(theirs) if len(settled) == len(pages) else None
        self._remember(_Settled(1, stamp, survey.outline(), holdings, settled, welcome.erased))
        is_news_here = bool(orders) or welcome.erased != hello.erased
        return is_news_here or self.n_logged > n_before or theirs != welcome.pages

    def _compare(self, entries: list[wire.Entry]) -> wire.Differences:
        answer = self._link.compare(wire.Comparison(entries))
        self._outbox.take_back(answer.incomplete)
        return answer

    def _is_outstanding(self, answer: wire.Differences) -> bool:
        """Such a page is not remembered, or a restore to this very state would pass for no change."""
        is_on_card = (self._store.path(name).exists() for name in answer.incomplete)
        return bool(answer.unlogged or answer.erase) or any(is_on_card)

    def _survey(self) -> tuple[str, Survey]:
        marks: list[object] = [self._store.clock.source()]
        for name in (LEDGER, ORDERS, BOX, "clock.json"):
            with suppress(FileNotFoundError):
                status = (self._store.root / name).stat()
                marks.append((status.st_ino, status.st_size, status.st_mtime_ns))
        if self._surveyed is None or self._surveyed[0] != wire.digest(marks):
            self._surveyed = (wire.digest(marks), Survey(self._store))
        return self._surveyed

    def _remember(self, settled: _Settled) -> None:
        if settled != self._settled:
            self._settled = settled
            with suppress(StorageError):  # on a full card the next pass merely asks again
                store_file(self._path, seal(settled))
