"""Boxes, the real server, backups and a hospital through seeded faults, against what the nurses were told.

The server, and each upload pass, `send`, backup, restore and erase that is killed, is a process that
dies by SIGKILL just before a drawn step of changing a file. The seed fixes the faults and the babies, but
not the ids or the timing. Recordings are a few samples long, and nothing is synced, which a kill cannot tell.
"""

import json
import logging
import os
import random
import shutil
import signal
from collections import Counter
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from unittest import mock

from msgspec.structs import replace

from device.outbox import wire
from device.outbox.enrolment import Enrolment
from device.outbox.erasure import read_orders
from device.outbox.identity import renew
from device.outbox.link import RetryPolicy
from device.outbox.queue import prune, status
from device.outbox.reconcile import Reconciler
from device.outbox.upload import upload
from device.recording.results import EARS, Outcome
from device.storage.store import Store
from tests.support.custody import before_each_change, files_with, put_back
from tests.support.hospital import Hospital
from tests.support.relay import Exchange, Relay, Reply
from tests.support.server_rig import PROCESSES, digests, enrol, fabricate, some_setup
from tests.support.serving import ALWAYS_FULL
from workstation.archive.boxes import Boxes
from workstation.archive.erasures import Erasures
from workstation.archive.layout import Archive
from workstation.archive.rows import Stage
from workstation.archive.standing import standing
from workstation.custody.backup import back_up, restore
from workstation.custody.erase import erase, plan_erasure
from workstation.custody.upkeep import put_in_order
from workstation.hospital.link import Destination
from workstation.hospital.send import Sender
from workstation.programme.register import Register
from workstation.server.run import Server

_IMPORTED_LATE = ("httpcore", "anyio._backends._asyncio", "uvicorn.lifespan.off", "uvicorn.loops.asyncio")
PROCESSES.set_forkserver_preload([__name__, *_IMPORTED_LATE])

SHARES = {
    "box killed": 150,
    "server killed": 100,
    "acknowledgement lost": 140,
    "acknowledgement negative": 140,
    "request lost": 60,
    "pruned": 120,
    "restored from an old backup": 25,
    "old folders put back by hand": 20,
    "recordings deleted by hand": 25,
    "backup killed": 20,
    "restore killed": 10,
    "erase killed": 10,
    "send killed": 40,
    "hospital's acknowledgement lost": 68,
    "hospital's acknowledgement negative": 68,
    "card cloned": 4,
}
"""Of 1000 faults."""
ON_THE_WIRE = ("acknowledgement lost", "acknowledgement negative", "request lost")
AT_THE_HOSPITAL = {
    "hospital's acknowledgement lost": "lose answer",
    "hospital's acknowledgement negative": "refuse",
}
HASTY = RetryPolicy(attempts=2, first_wait_s=0.001, longest_wait_s=0.001)
PASSED = (Outcome.PASS, Outcome.PASS)


@dataclass(frozen=True)
class Announced:
    baby: str
    outcomes: tuple[Outcome, Outcome]
    files: dict[str, str]


@dataclass
class Box:
    name: str
    store: Store
    enrolment: Enrolment
    original: "Box | None" = None
    """Until its card has an identity of its own."""


@dataclass
class Verdict:
    injected: Counter[str] = field(default_factory=Counter)
    counts: Counter[str] = field(default_factory=Counter)
    violations: list[str] = field(default_factory=list)


class Ordeal:
    def __init__(self, folder: Path, n_faults: int, seed: int, *, reconciles: bool = True) -> None:
        self.folder, self.dice, self.reconciles = folder, random.Random(seed), reconciles
        self.archive = Archive.open_or_create(folder / "site" / "archive")
        self.plan = [kind for kind, share in SHARES.items() for _ in range(max(1, share * n_faults // 1000))]
        self.dice.shuffle(self.plan)
        self.verdict = Verdict()
        self.announced: dict[str, Announced] = {}
        self.erased: set[str] = set()
        self.boxes: list[Box] = []
        self.backups: list[Path] = []
        self._due: list[str] = []
        """Faults that wait for a request or a message to happen to."""
        self._server_fuse = PROCESSES.RawValue("i", 0)
        self._setup = replace(some_setup(), simulated=False)
        self._numbers = count(1)

    def run(self) -> Verdict:
        with before_each_change(lambda: None), Relay(self._relay) as self.relay, Hospital() as self.hospital:
            self.hospital.fault_for = lambda _: AT_THE_HOSPITAL.get(self._take_due(AT_THE_HOSPITAL))
            for name in ("ward", "clinic"):
                enrolment = enrol(self.archive, name, self.relay.url)
                self.boxes.append(Box(name, Store(self.folder / name), enrolment))
            self._start_server()
            try:
                self._back_up()
                while self.plan or self._due:
                    self._inject(self.plan.pop() if self.plan else None)
                self._settle()
                self._judge()
            finally:
                self._stop_server()
        return self.verdict

    def _inject(self, kind: str | None) -> None:
        """A kill that comes too late to kill anything does not count, and is planned again."""
        dice, box = self.dice, self.dice.choice(self.boxes)
        if kind in (*ON_THE_WIRE, *AT_THE_HOSPITAL):
            self._due.append(kind)
            return
        if kind in (None, "box killed", "server killed") or dice.random() < 0.1:
            self._screen(box)
        struck = True
        match kind:
            case None:
                self._upload(box), self._send()
                return
            case "box killed":
                struck = self._upload(box, fuse=dice.randint(1, 14))
            case "server killed":
                self._server_fuse.value = dice.randint(1, 20)
                self._upload(box)
                self._server_fuse.value = 0
                if struck := self._server_died():
                    self._start_server()
            case "pruned":
                self._upload(box)
                if not (struck := bool(prune(box.store, ALWAYS_FULL))):
                    self._screen(box)
            case "restored from an old backup" | "restore killed":
                struck = self._lose_everything(killed=kind == "restore killed")
            case "old folders put back by hand":
                self._stop_server()
                put_back(
                    dice.choice(self.backups),
                    self.archive.root,
                    ["recordings", "summaries", "dates", "access"],
                )
                self._start_server()
            case "recordings deleted by hand":
                for name in dice.sample(ids := self.archive.ids(), min(3, len(ids))):
                    shutil.rmtree(self.archive.recording(name))
                struck = bool(ids)
            case "backup killed":
                struck = self._back_up(fuse=dice.randint(1, 25))
            case "erase killed":
                struck = self._erase(box)
            case "send killed":
                self._screen(box), self._upload(box)
                struck = _dies(dice.randint(1, 2), _send, self.archive.root, self.hospital.url)
                self._send()
            case "card cloned":
                self._clone(box)
        if struck:
            self.verdict.injected[kind] += 1
        else:
            self.plan.insert(dice.randrange(len(self.plan) + 1), kind)

    def _screen(self, box: Box) -> str:
        """A new baby, or one who has not passed yet, under any spelling."""
        latest = {one.baby: one.outcomes for one in self.announced.values()}
        again = [baby for baby, outcomes in latest.items() if outcomes != PASSED and baby not in self.erased]
        baby = (
            self.dice.choice(again)
            if again and self.dice.random() < 0.3
            else f"MRN-{next(self._numbers):05d}-X"
        )
        left, right = self.dice.choices((Outcome.PASS, Outcome.REFER, Outcome.INCOMPLETE), (6, 3, 1), k=2)
        subject = self.dice.choice((baby, baby.lower()))
        folder = fabricate(box.store, left=left, right=right, subject=subject, setup=self._setup)
        self.announced[folder.name] = Announced(baby, (left, right), digests(folder))
        return baby

    def _upload(self, box: Box, fuse: int = 0) -> bool:
        died = _dies(fuse, _upload, box.store.root, box.enrolment, self.reconciles)
        self.verdict.counts["upload passes"] += 1
        last = status(box.store).last_pass
        if died:
            box.store.recover()
        elif last and "enrol" in (last.problem or ""):  # it was enrolled after the backup
            (box.original or box).enrolment = box.enrolment = enrol(
                self.archive, (box.original or box).name, self.relay.url
            )
        elif last and last.warnings and box.original:
            renew(box.store)
            box.original, box.enrolment = None, enrol(self.archive, box.name, self.relay.url)
            self.verdict.counts["clones noticed and parted"] += 1
        return died

    def _send(self) -> None:
        _send(self.archive.root, self.hospital.url)

    def _clone(self, box: Box) -> None:
        original, name = box.original or box, f"copy-{len(self.boxes)}"
        copy = Box(
            name,
            Store(shutil.copytree(original.store.root, self.folder / name)),
            original.enrolment,
            original,
        )
        self.boxes.append(copy)
        self._screen(original), self._screen(copy)

    def _back_up(self, fuse: int = 0) -> bool:
        """Each on a disk of its own, so that a restore learns nothing from a later one."""
        folder = self.folder / f"disk-{len(self.backups)}" / "backup"
        died = bool(fuse) and _dies(fuse, _back_up, self.archive.root, folder)
        back_up(self.archive, folder)
        self.backups.append(folder)
        return died

    def _lose_everything(self, *, killed: bool) -> bool:
        self._stop_server()
        erasures, backup = Erasures(self.archive), self.dice.choice(self.backups[-4:])
        shutil.rmtree(self.archive.root)
        died = killed and _dies(self.dice.randint(1, 40), restore, backup, self.archive.root)
        restore(backup, self.archive.root)
        # As `restore` warns: an erasure that no box has heard of yet must be made again.
        told = {name for box in self.boxes for name in read_orders(box.store)}
        for baby in sorted(self.erased):
            was = erasures.of(baby)
            if was and told.isdisjoint(was.recordings) and not Erasures(self.archive).covers(baby):
                _erase(self.archive.root, baby)
                self.verdict.counts["erasures made again by hand"] += 1
        self._start_server()
        return died or not killed

    def _erase(self, box: Box) -> bool:
        baby = self._screen(box)
        self._upload(box)
        self.erased.add(baby)
        died = _dies(self.dice.randint(1, 20), _erase, self.archive.root, baby)
        if not Erasures(self.archive).covers(baby):  # killed before it began
            _erase(self.archive.root, baby)
        return died

    def _start_server(self) -> None:
        ours, theirs = PROCESSES.Pipe(duplex=False)
        self._server = PROCESSES.Process(
            target=_serve, args=(self.archive.root, self._server_fuse, theirs), daemon=True
        )
        self._server.start()
        theirs.close()
        with ours:
            self._address = ("127.0.0.1", int(ours.recv().rpartition(":")[2]))
        assert Exchange("GET", "/static/none", {"Host": "x"}, b"").forward(self._address)

    def _server_died(self) -> bool:
        with suppress(OSError):
            if Exchange("POST", wire.HELLO_ROUTE, {"Host": "x"}, b"").forward(self._address):
                return False
        self._server.join()
        assert self._server.exitcode == -signal.SIGKILL
        return True

    def _stop_server(self) -> None:
        self._server.kill()
        self._server.join()

    def _take_due(self, kinds) -> str | None:
        kind = next((one for one in self._due if one in kinds), None)
        if kind is None or self.dice.random() > 0.3:
            return None
        self._due.remove(kind)
        self.verdict.injected[kind] += 1
        return kind

    def _relay(self, exchange: Exchange) -> Reply | None:
        if (kind := self._take_due(ON_THE_WIRE)) == "request lost":
            return None
        try:
            reply = exchange.forward(self._address)
        except OSError:
            return None
        if kind == "acknowledgement negative":
            return Reply(500, b'{"error": "failed", "message": "stored, but it says not"}')
        return None if kind else reply

    def _settle(self) -> None:
        """The faults have stopped: each box makes a few passes, as in a quarter of an hour."""
        for box in self.boxes * 3:
            self._upload(box)
        put_in_order(self.archive)
        self._send()

    def _judge(self) -> None:
        owed = {name: one for name, one in self.announced.items() if one.baby not in self.erased}
        for judge in (self._judge_archive, self._judge_list, self._judge_hospital):
            self.verdict.violations += judge(owed)
        for baby in self.erased:
            for root in (self.archive.root, *(box.store.root for box in self.boxes)):
                self.verdict.violations += [
                    f"erased: {baby} is in {root.name}/{one}" for one in files_with(root, baby)
                ]
        for box in Boxes(self.archive).all():
            self.verdict.violations += [
                f"{box.name}: {one}" for one in standing(self.archive, box.box_id).warnings()
            ]
        self.verdict.counts.update(
            {"results announced": len(self.announced), "babies erased": len(self.erased)}
        )

    def _judge_archive(self, owed: dict[str, Announced]):
        with Register(self.archive).connection() as db:
            rows = db.execute("SELECT id, subject, stage, ears_json FROM recordings").fetchall()
        if Counter(row[0] for row in rows) != Counter(owed.keys()):
            yield f"archive: {len(owed.keys() ^ {row[0] for row in rows})} results are missing or stray"
        on_cards = {name for box in self.boxes for name in box.store.ids()}
        for name, subject, stage, ears in (row for row in rows if row[0] in owed):
            said = json.loads(ears)
            if (subject.upper(), *(said[ear]["outcome"] for ear in EARS)) != (
                owed[name].baby,
                *owed[name].outcomes,
            ):
                yield f"archive: {name} is not what was announced"
            if stage == Stage.LOGGED and name not in on_cards:
                self.verdict.counts["results that came back from a log"] += 1
            elif (
                stage != Stage.QUEUED
                or not owed[name].files.items() <= digests(self.archive.recording(name)).items()
            ):
                yield f"archive: {name} is {stage}, without the files that its box had"

    def _judge_list(self, owed: dict[str, Announced]):
        """A PASS after one REFER, seconds later on another box, may be in doubt; so either will do for it."""
        listed = {one.identifier.upper(): one.open for one in Register(self.archive).babies()}
        histories: dict[str, list[tuple[Outcome, Outcome]]] = {}
        for one in owed.values():
            histories.setdefault(one.baby, []).append(one.outcomes)
        if listed.keys() != histories.keys():
            yield f"list: {len(listed.keys() ^ histories.keys())} babies are missing or stray"
        for baby, history in histories.items():
            has_passed = all(any(one[ear] == Outcome.PASS for one in history) for ear in (0, 1))
            n_refers = sum(Outcome.REFER in one for one in history)
            is_open = not has_passed or n_refers > 1 or Outcome.REFER in history[-1]
            self.verdict.counts["babies who need something"] += is_open
            if (is_open or not n_refers) and listed.get(baby) != is_open:
                yield f"list: {baby} with {history} is not {'open' if is_open else 'closed'}"

    def _judge_hospital(self, owed: dict[str, Announced]):
        """An erased baby stays with the hospital, if it got there."""
        chart = [
            (baby.upper(), name, tuple(said.get(ear) for ear in EARS))
            for (baby, name), said in self.hospital.chart().items()
            if baby.upper() not in self.erased
        ]
        expected = Counter((one.baby, name, one.outcomes) for name, one in owed.items())
        yield from (f"hospital: lacks {one}" for one in expected - Counter(chart))
        yield from (f"hospital: should not hold {one}" for one in Counter(chart) - expected)


def _dies(fuse: int, work, *arguments) -> bool:
    """Do `work` in a process that is killed before its `fuse`th change to a file, if it makes so many."""
    if not fuse:
        work(*arguments)
        return False
    process = PROCESSES.Process(target=_with_fuse, args=(fuse, work, arguments))
    process.start()
    process.join()
    assert process.exitcode in (0, -signal.SIGKILL), f"{work.__name__} crashed"
    return process.exitcode != 0


def _with_fuse(fuse: int, work, arguments) -> None:
    steps = count(1)
    with before_each_change(lambda: next(steps) == fuse and os.kill(os.getpid(), signal.SIGKILL)):
        work(*arguments)


def _serve(root: Path, fuse, parent) -> None:
    def burn() -> None:
        if fuse.value == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        if fuse.value:
            fuse.value -= 1

    logging.getLogger("wavefive").setLevel(logging.CRITICAL)
    with before_each_change(burn):
        server = Server(Archive(root), "127.0.0.1", 0)
        parent.send(server.url)
        server.run(worker=False)


def _upload(data: Path, enrolment: Enrolment, reconciles: bool) -> None:
    with nullcontext() if reconciles else mock.patch.object(Reconciler, "run", return_value=False):
        upload(Store(data), enrolment, retries=HASTY)


def _send(root: Path, url: str) -> None:
    put_in_order(archive := Archive(root))
    Sender(archive, Destination(url), retry_waits_s=(0,)).run()


def _back_up(root: Path, folder: Path) -> None:
    back_up(Archive(root), folder)


def _erase(root: Path, baby: str) -> None:
    erase(archive := Archive(root), plan_erasure(archive, baby))
