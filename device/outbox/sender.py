"""One pass over the outbox: greet and reconcile, send every waiting result, then the missing blocks."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from device.common.errors import DamagedRecording
from device.common.sealed import check_seal, read_limited
from device.outbox import wire
from device.outbox.approved import Shelf
from device.outbox.erasure import carry_out, read_orders
from device.outbox.link import LinkDown, NotStored, Rejected, WorkstationLink
from device.outbox.queue import Outbox, UploadState
from device.outbox.reconcile import Reconciler
from device.outbox.timekeeping import take_time
from device.recording import format as fmt
from device.recording.blocks import check_block_seal
from device.recording.reader import count_blocks, outline_ending

FAILURES_BEFORE_ONE_TRY = 3
"""After this many files in a row, each gets one try until one succeeds, so a sick server costs little."""
MAX_CLOSING_GREETINGS = 3
CLONED = "another box goes by this one's id; run `wavefive identity --new` on the one whose card is a copy"
OLD_WORKSTATION = (
    "the workstation is older than this box. Update it: what it cannot read waits here till then"
)

Put = Callable[[str, str, bytes], wire.Receipt]
"""Takes a recording's id, a file's name and its content. Raises NotStored, or ends the pass."""


class _DamagedOnCard(NotStored):
    pass


@dataclass
class Tally:
    results: int = 0
    blocks: int = 0
    bytes: int = 0
    """These three count what the workstation did not have before."""
    delivered: int = 0
    problems: dict[str, str] = field(default_factory=dict)
    """By recording."""
    stopped: str | None = None
    """Why the pass ended early."""
    logged: int = 0
    """Results that went from the log, for want of the recording."""
    erased: int = 0
    warnings: list[str] = field(default_factory=list)

    def count(self, name: str, size: int) -> None:
        self.bytes += size
        if name == fmt.RESULT:
            self.results += 1
        elif name != fmt.HEADER:
            self.blocks += 1


class Courier:
    """Moves one recording at a time through `put`: over the network, or straight into an archive."""

    def __init__(self, put: Put, tally: Tally) -> None:
        self._put, self._tally = put, tally
        self.orders: dict[str, wire.ErasureOrder] = {}
        """For the recordings that turned out to be of an erased baby."""

    def send_result(self, folder: Path, recording_id: str) -> UploadState:
        try:
            self._send(folder, recording_id, fmt.HEADER)
            receipt = self._send(folder, recording_id, fmt.RESULT)
        except NotStored as error:
            return UploadState(id=recording_id, problem=str(error))
        return UploadState(id=recording_id, result_sha256=receipt.sha256)

    def send_all(self, folder: Path, recording_id: str) -> UploadState:
        """The workstation says what it holds, so a pass resumes wherever the last one broke off."""
        try:
            self._send(folder, recording_id, fmt.HEADER)
        except NotStored as error:
            return UploadState(id=recording_id, problem=str(error), damaged=isinstance(error, _DamagedOnCard))
        problems: list[NotStored] = []

        def try_to_send(name: str) -> wire.Receipt | None:
            try:
                return self._send(folder, recording_id, name)
            except NotStored as error:
                problems.append(error)
                return None

        receipt = try_to_send(fmt.RESULT)
        if not (receipt and receipt.complete):
            held = set(receipt.held if receipt else ())
            for name in map(fmt.block_name, range(_n_blocks(folder))):
                if name not in held:
                    try_to_send(name)
            if receipt and not problems:
                receipt = try_to_send(fmt.RESULT) or receipt
        if receipt and receipt.complete:
            self._tally.delivered += recording_id not in self.orders
            return UploadState(id=recording_id, result_sha256=receipt.sha256, delivered=True)
        first, *others = problems or [NotStored("the workstation has lost a block that it acknowledged")]
        return UploadState(
            id=recording_id,
            result_sha256=receipt.sha256 if receipt else None,
            problem=f"{first} (and {len(others)} more)" if others else str(first),
            damaged=any(isinstance(error, _DamagedOnCard) for error in problems),
        )

    def _send(self, folder: Path, recording_id: str, name: str) -> wire.Receipt:
        try:
            content = read_limited(folder / name, fmt.size_limit(name))
            # Damage is found here, so that a rotten file does not cross the network at every pass.
            check = check_seal if name in (fmt.HEADER, fmt.RESULT) else check_block_seal
            check(content, folder / name)
            receipt = self._put(recording_id, name, content)
        except DamagedRecording as error:
            raise _DamagedOnCard(f"{name} on the card: {error.problem}") from error
        except NotStored as error:
            raise NotStored(f"{name}: {error}") from error
        if receipt.erase and receipt.erase.id == recording_id:
            self.orders[recording_id] = receipt.erase
        if receipt.new:
            self._tally.count(name, receipt.size)
        return receipt


class Sender:
    def __init__(self, outbox: Outbox, link: WorkstationLink) -> None:
        self._outbox, self._store, self._link = outbox, outbox.store, link
        self._tally = Tally()
        self._courier = Courier(self._put, self._tally)
        self._reconciler = Reconciler(outbox, link)
        self._n_failed = 0
        self._seen: set[str] = set()
        self._answered = self._compared = False
        self._not_compared: str | None = None

    def run(self, make_room: Callable[[], None] = lambda: None) -> Tally:
        """A Sender makes one pass. What cannot be sent stays queued, with the reason.

        `make_room` is called before anything is sent, but after the archive has said what it has lost.
        """
        tally = self._tally
        try:
            try:
                has_news = self._greet()
            finally:
                make_room()
            queue = self._send_new_results()
            while queue:
                self._note(self._courier.send_all(self._store.path(queue[0]), queue[0]))
                # A backlog can take hours, and a result that comes in meanwhile must not wait for it.
                queue, has_news = queue[1:] + self._send_new_results(), True
            tally.erased += carry_out(self._store, self._courier.orders.values())
            # The workstation shows what it heard last, so greet until a greeting brings nothing new.
            for _ in range(MAX_CLOSING_GREETINGS if has_news else 0):
                if not self._greet():
                    break
            tally.stopped = self._not_compared
        except LinkDown as error:
            tally.stopped = str(error)
        tally.logged += self._reconciler.n_logged
        tally.erased += self._reconciler.n_erased
        for name in tally.problems.keys() & read_orders(self._store).keys():
            del tally.problems[name]
        self._outbox.set_last_pass(
            tally.stopped,
            answered=self._answered,
            compared=self._compared,
            lacking=self._reconciler.n_lacking,
            warnings=tally.warnings,
        )
        return tally

    def _greet(self) -> bool:
        """Returns whether the comparison changed anything, here or there."""
        hello = self._reconciler.hello()
        welcome = self._link.hello(hello)
        self._answered, self._compared, self._not_compared = True, False, None
        about_time = None if welcome.unix_s is None else take_time(self._store.clock, welcome.unix_s)
        self._tally.warnings = list(filter(None, [about_time, CLONED if welcome.cloned else None]))
        self._tally.warnings += Shelf(self._store.root).follow(welcome.protocols, self._link.protocol)
        if welcome.holdings is None:
            self._tally.warnings.append(OLD_WORKSTATION)
            return False
        try:
            has_news = self._reconciler.run(hello, welcome)
        except NotStored as error:  # new results go all the same
            self._not_compared = f"the log could not be compared with the archive: {error}"
            return False
        self._compared = True
        return has_news

    def _send_new_results(self) -> list[str]:
        """Returns the recordings that this pass meets for the first time, troubled ones last."""
        fresh = [name for name in self._store.ids() if name not in self._seen]
        marks = [self._outbox.mark(name) for name in self._outbox.ended(fresh)]
        self._seen.update(mark.id for mark in marks)
        waiting = sorted((mark for mark in marks if not mark.delivered), key=lambda mark: bool(mark.problem))
        for mark in waiting:
            if mark.result_sha256 is None:
                sent = self._courier.send_result(self._store.path(mark.id), mark.id)
                if not sent.problem:
                    self._note(sent)
        return [mark.id for mark in waiting]

    def _note(self, mark: UploadState) -> None:
        if mark.problem:
            self._tally.problems[mark.id] = mark.problem
        self._outbox.set_mark(mark)

    def _put(self, recording_id: str, name: str, content: bytes) -> wire.Receipt:
        try:
            receipt = self._link.put(
                recording_id, name, content, once=self._n_failed >= FAILURES_BEFORE_ONE_TRY
            )
        except Rejected:
            raise
        except NotStored:
            self._n_failed += 1
            # If this fails too, the link is at fault rather than the file, and the pass ends.
            self._link.hello(self._reconciler.hello())
            raise
        self._n_failed = 0
        return receipt


def _n_blocks(folder: Path) -> int:
    with suppress(DamagedRecording):  # the blocks check themselves, and are worth having without a result
        if ending := outline_ending(folder):
            return len(ending.files) - 1
    return count_blocks(folder) if folder.is_dir() else 0
