"""Boxes and a real server as processes on loopback, and an audit of what reached the archive."""

import functools
import hashlib
import logging
import multiprocessing
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Self

import httpx
import numpy as np

from device.exam.session import plan
from device.outbox.enrolment import Enrolment
from device.recording import format as fmt
from device.recording.protocol import load_protocol
from device.recording.reader import Recording
from device.recording.results import EARS, EarResult, Outcome, Reason, Result, Setup
from device.storage.store import Store
from hal.interface import SampleBlock
from hal.sources import open_rig
from workstation.archive.boxes import Boxes, new_token
from workstation.archive.index import Index
from workstation.archive.layout import Archive
from workstation.archive.rows import Stage
from workstation.server import tls
from workstation.server.run import Server
from workstation.server.users import Users, new_password

OUT = Path(__file__).parents[2] / "bench" / "out"
REASON = {
    Outcome.PASS: Reason.RESPONSE,
    Outcome.REFER: Reason.NO_RESPONSE,
    Outcome.INCOMPLETE: Reason.TOO_NOISY,
}

Digests = dict[str, dict[str, str]]
"""SHA-256 by recording and file."""

# Forked from a parent that has done the importing, a killed process is back in milliseconds.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload([__name__, "device.outbox.upload"])


@contextmanager
def scratch() -> Iterator[Path]:
    """On the project's disk: /tmp may be memory, where syncing costs nothing."""
    OUT.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=OUT) as folder:
        yield Path(folder)


@functools.cache
def some_setup() -> Setup:
    with open_rig("sim:normal", seed=1, fast=True, wire=False) as rig:
        return plan(rig, load_protocol("newborn"), EARS, seed=1)


def fabricate(
    store: Store,
    n_blocks: float = 0.001,
    *,
    left: Outcome = Outcome.PASS,
    right: Outcome = Outcome.PASS,
    subject: str | None = None,
    setup: Setup | None = None,
) -> Path:
    """A sound recording of random counts with a made-up result, for whatever does not replay it."""
    setup = setup or some_setup()
    n_samples = round(n_blocks * fmt.BLOCK_SECONDS * setup.amplifier.rate_hz)
    counts = np.random.default_rng(len(store.ids())).integers(-5000, 5000, (n_samples, 2), np.int32)
    ears = {
        ear: EarResult(said, REASON[said], 900, 15.0) for ear, said in zip(EARS, (left, right), strict=True)
    }
    with store.begin(setup, subject=subject, wait=True) as writer:
        writer.add_samples(SampleBlock(0, counts))
        writer.finish(Result({ear: ears[ear] for ear in setup.ears}, samples=n_samples))
    return writer.path


def copy_onto(
    store: Store, original: Path, *, subject: str | None = None, result: Result | None = None
) -> Path:
    """The same screening, as this box's own."""
    recording = Recording(original)
    header, result = recording.header, result or recording.result
    assert result is not None
    with store.begin(header.setup, subject=subject, impedance=header.impedance, wait=True) as writer:
        for block in recording.blocks():
            writer.add_samples(block)
        writer.finish(result)
    return writer.path


def enrol(archive: Archive, name: str, url: str) -> Enrolment:
    certificate = tls.certificate_pem(archive) if url.startswith("https:") else None
    enrolment = Enrolment(url=url, token=new_token(), certificate=certificate)
    Boxes(archive).enrol(name, enrolment.token, again=True)
    return enrolment


@contextmanager
def signed_in(archive: Archive, url: str) -> Iterator[httpx.Client]:
    Users(archive).set_password("bench", password := new_password())
    pinned = Enrolment(url=url, token=new_token(), certificate=tls.certificate_pem(archive)).tls_context()
    with httpx.Client(base_url=url, verify=pinned, trust_env=False, timeout=120) as client:
        assert client.post("/login", data={"username": "bench", "password": password}).status_code == 303
        yield client


def digests(folder: Path) -> dict[str, str]:
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.iterdir()}


def digests_on(store: Store) -> Digests:
    return {name: digests(store.path(name)) for name in store.ids()}


def audit(archive: Archive, expected: Digests) -> list[str]:
    """What keeps the archive from being exactly `expected`, with each recording listed once and as whole."""
    faults = [f"{name} should not be there" for name in set(archive.ids()) - set(expected)]
    for name, files in expected.items():
        found = digests(archive.recording(name)) if archive.recording(name).is_dir() else {}
        wrong = sorted(file for file in files.keys() | found.keys() if files.get(file) != found.get(file))
        faults += [f"{name}/{file} is missing, altered or stray" for file in wrong]
    with Index(archive).connection() as db:
        listed = [
            name for (name,) in db.execute("SELECT id FROM recordings WHERE stage != ?", [Stage.ARRIVING])
        ]
    return faults + ["the index does not list each recording once"] * (sorted(listed) != sorted(expected))


class ServerProcess:
    """The server of `wavefive-lab serve`, on a free port of loopback. Each start takes a new port."""

    def __init__(self, archive: Archive, *, use_tls: bool = False, worker: bool = False) -> None:
        self._arguments = (archive.root, use_tls, worker)
        self.start()

    def start(self) -> None:
        ours, theirs = PROCESSES.Pipe(duplex=False)
        self.process = PROCESSES.Process(target=_serve, args=(*self._arguments, theirs), daemon=True)
        self.process.start()
        theirs.close()
        with ours:
            self.url: str = ours.recv()
        self.address = ("127.0.0.1", int(self.url.rpartition(":")[2]))

    def kill(self) -> None:
        self.process.kill()
        self.process.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()


def _serve(root: Path, use_tls: bool, worker: bool, parent: Connection) -> None:
    logging.getLogger("wavefive").setLevel(logging.CRITICAL)
    server = Server(Archive(root), "127.0.0.1", 0, use_tls=use_tls)
    parent.send(server.url)
    server.run(worker=worker)
