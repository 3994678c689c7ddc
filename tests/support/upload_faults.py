"""Uploads to the real server through injected faults.

The box is told that its card is always too full, so it prunes whatever it believes to be acknowledged.
"""

import random
import resource
import threading
import time
from collections import Counter
from dataclasses import dataclass, field
from itertools import cycle, islice
from multiprocessing.process import BaseProcess
from pathlib import Path

from device.outbox.enrolment import Enrolment
from device.outbox.link import RetryPolicy
from device.outbox.queue import Outbox
from device.outbox.upload import upload
from device.storage.store import Store
from tests.support.relay import Exchange, Relay, Reply, finish
from tests.support.server_rig import PROCESSES, ServerProcess, audit, digests, enrol, fabricate
from workstation.archive.layout import Archive

KINDS = (
    "cut mid-body",
    "acknowledgement lost",
    "5xx",
    "box killed",
    "server killed",
    "bytes corrupted",
    "disk full",
    "false acknowledgement",
)
FAULTY_SHARE = 0.5
BLOCKS, RECORDINGS_WAITING = 5, 3
HASTY = RetryPolicy(first_wait_s=0.005, longest_wait_s=0.05)


@dataclass
class Outcome:
    injected: Counter[str] = field(default_factory=Counter)
    recordings: int = 0
    passes: int = 0
    violations: list[str] = field(default_factory=list)


class Ordeal:
    def __init__(self, folder: Path, n_faults: int, seed: int) -> None:
        self.archive, self.store = Archive.open_or_create(folder / "archive"), Store(folder / "box")
        self.random = random.Random(seed)
        self.planned = self.random.sample(list(islice(cycle(KINDS), n_faults)), n_faults)
        self.outcome = Outcome()
        self.expected: dict[str, dict[str, str]] = {}
        self._verified: set[str] = set()
        self._first_seen: dict[Path, tuple[int, int]] = {}
        self._one_at_a_time = threading.Lock()
        self._box: BaseProcess | None = None

    def run(self) -> Outcome:
        most_passes = 5 * len(self.planned) + 10
        with ServerProcess(self.archive) as self.server, Relay(self.handle) as relay:
            enrolment = enrol(self.archive, "box", relay.url)
            while (self.planned or self.store.ids()) and self.outcome.passes < most_passes:
                self.store.recover()
                while self.planned and len(self.store.ids()) < RECORDINGS_WAITING:
                    folder = fabricate(self.store, BLOCKS)
                    self.expected[folder.name] = digests(folder)
                with self._one_at_a_time:
                    box = self._box = PROCESSES.Process(target=_one_pass, args=(self.store.root, enrolment))
                    box.start()
                box.join()
                self.outcome.passes += 1
                self.outcome.violations += ["the uploader crashed"] * (box.exitcode not in (0, -9))
                with self._one_at_a_time:
                    self.watch()
        self.outcome.recordings = len(self.expected)
        self.outcome.violations += [f"{name} never left the card" for name in self.store.ids()]
        self.outcome.violations += audit(self.archive, self.expected)
        return self.outcome

    def watch(self) -> None:
        """Before every request: nothing is given up early, and no stored file is ever written again."""
        outbox, violations = Outbox(self.store), self.outcome.violations
        for name in self.expected.keys() - self._verified:
            if outbox.mark(name).delivered or not self.store.path(name).exists():
                self._verified.add(name)
                stored = self.archive.recording(name)
                if not (stored.is_dir() and self.expected[name].items() <= digests(stored).items()):
                    violations.append(f"{name} was marked or pruned before the archive held it")
        for path in self.archive.recordings.glob("*/[!.]*"):
            status = path.stat()
            if self._first_seen.setdefault(path, now := (status.st_ino, status.st_mtime_ns)) != now:
                violations.append(f"{path.parent.name}/{path.name} was stored twice")
                self._first_seen[path] = now

    def handle(self, exchange: Exchange) -> Reply | None:
        with self._one_at_a_time:
            self.watch()
            if exchange.method != "PUT" or not self.planned or self.random.random() > FAULTY_SHARE:
                return exchange.forward(self.server.address)
            kind = self.planned[-1]
            reply = self.inject(kind, exchange)
            # A full disk does not trouble a file that is there already, so that does not count.
            if kind != "disk full" or (reply and reply.status == 507):
                self.outcome.injected[self.planned.pop()] += 1
            return reply

    def inject(self, kind: str, exchange: Exchange) -> Reply | None:
        address, body, dice = self.server.address, exchange.body, self.random
        at = dice.randrange(len(body))
        match kind:
            case "cut mid-body":
                exchange.begin(address, body[:at]).close()
            case "acknowledgement lost":
                exchange.forward(address)
            case "5xx":
                if dice.random() < 0.5:
                    exchange.forward(address)
                return Reply(dice.choice((500, 502, 503, 504)), b"<h1>Try later</h1>")
            case "bytes corrupted":
                return exchange.forward(address, body[:at] + bytes([body[at] ^ 1]) + body[at + 1 :])
            case "false acknowledgement":
                portal, redirect = Reply(200, b"<h1>Guest Wi-Fi</h1>"), Reply(302, location="/portal")
                return dice.choice((portal, redirect, Reply(401), Reply(201, b"{}"), Reply(204)))
            case "disk full":
                # The kernel stops the server's write part of the way through the file.
                pid, limit = self.server.process.pid or -1, resource.RLIMIT_FSIZE
                before = resource.prlimit(pid, limit)
                resource.prlimit(pid, limit, (at, before[1]))
                try:
                    return exchange.forward(address)
                finally:
                    resource.prlimit(pid, limit, before)
            case "server killed":
                link = exchange.begin(address)
                time.sleep(dice.uniform(0, 0.008))  # about as long as storing a block takes
                self.server.kill()
                self.server.start()
                return finish(link)
            case "box killed":
                assert self._box is not None
                if dice.random() < 0.5:
                    reply = exchange.forward(address)
                    # A moment later, so that it may die while it writes a mark or prunes.
                    killer = threading.Timer(dice.uniform(0, 0.002), self._box.kill)
                    killer.start()
                    return reply
                link = exchange.begin(address)
                self._box.kill()
                finish(link)
        return None


def _one_pass(data: Path, enrolment: Enrolment) -> None:
    upload(Store(data), enrolment, keep_free_bytes=2**62, retries=HASTY)
