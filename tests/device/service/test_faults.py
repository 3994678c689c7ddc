"""The card, the amplifier and the console misbehave: no crash, no wrong verdict, no blocked acquisition."""

import errno
import hashlib
import os
import random
import select
import socket
import termios
import threading
import time

import pytest

from device.console.address import TERMINAL
from device.console.server import MAX_LOCAL
from device.exam.session import replay, same_verdicts
from device.outbox.queue import Outbox, UploadState
from device.recording.reader import Recording
from device.recording.verify import check_recording
from device.service.flow import Phase, Signal
from device.service.journal import Journal
from device.service.status import Fault
from device.storage.store import Store
from tests.support.bedside import PASSED, QUICK
from tests.support.card import Card
from tests.support.waiting import DEADLINE_S

SLOWER = QUICK + "&noisy_from_s=0&noisy_to_s=12&noisy_gain=100"


@pytest.fixture
def card(monkeypatch):
    return Card(monkeypatch)


def assert_stored_whole(box):
    said = box.status.announcement
    recording = Recording(box.store.path(said.id))
    assert check_recording(box.store.path(said.id)).ok
    assert recording.result == said.result
    assert same_verdicts(said.result, replay(recording.header.setup, recording.blocks(), None).result)


def never_showed_a_verdict(box):
    steady = ({name for name, pattern in lit.items() if pattern == "on"} for _, lit in box.shown[:])
    return not any("left_pass" in lit and "left_refer" not in lit for lit in steady)


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS], ids=errno.errorcode.get)
@pytest.mark.parametrize("at", ["block-000000.npz", "result.json"])
def test_a_card_that_fails_gives_no_verdict_and_the_box_comes_back(bedside, card, code, at):
    box = bedside()
    card.fail(code, at, for_good=True)
    assert set(box.screen().values()) == {("INCOMPLETE", "storage failed")}
    assert (box.status.fault, box.lights["fault"]) == (Fault.CARD, "4-flash")
    text = box.ask("status")
    assert os.strerror(code) in text and "NOT STORED" in text
    assert never_showed_a_verdict(box)
    card.heal()
    box.reach(Phase.READY)
    assert {one.outcome for one in box.store.recent(1)[0].ears.values()} == {"INCOMPLETE"}
    assert box.screen() == PASSED
    assert_stored_whole(box)


@pytest.mark.parametrize("at_start", [True, False])
def test_a_read_only_card_starts_no_screening(bedside, card, at_start):
    if not at_start:
        box = bedside()
    card.fail(errno.EROFS, "", for_good=False)
    if at_start:
        box = bedside()
    else:
        box.press()
    box.reach(Phase.FAULT)
    assert "Read-only file system" in box.ask("status", "log")
    assert box.status.announcement is None


def test_too_little_space_is_refused_and_nothing_unsent_is_deleted(bedside, monkeypatch):
    box = bedside()
    box.screen()
    with monkeypatch.context() as patch:
        patch.setattr(Store, "free_bytes", lambda _: 20_000_000)
        box.reach(Phase.FAULT)
        assert "20 MB free" in box.say("start")[0]
    box.reach(Phase.READY)
    assert len(box.store.ids()) == 1


def test_a_card_with_no_byte_free_is_cleared_of_what_was_uploaded(bedside, card, monkeypatch):
    with bedside() as box:
        box.screen()
        box.screen()
    unsent, uploaded = box.store.ids()
    sha256 = hashlib.sha256((box.store.path(uploaded) / "result.json").read_bytes()).hexdigest()
    Outbox(box.store).set_mark(UploadState(id=uploaded, delivered=True, result_sha256=sha256))
    is_full = box.store.path(uploaded).exists

    def refuse(name):
        if is_full() and not os.path.isdir(name):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    card.before_sync = refuse
    monkeypatch.setattr(Store, "free_bytes", lambda _: 0 if is_full() else 10**9)
    box = bedside()
    assert (box.status.phase, box.store.ids()) == (Phase.READY, [unsent])


def test_acquisition_and_the_watchdog_go_on_through_a_five_second_stall(bedside, card):
    box = bedside(SLOWER, wait=False)
    box.amplifier.nap_s = 0.05
    during = {}

    def stall(name):
        if name.endswith("block-000000.npz"):
            signal_s, feeds = box.amplifier.seconds, box.watchdog.feeds
            time.sleep(5)
            box.wait(lambda: box.amplifier.seconds - signal_s >= 5)
            during.update(feeds=box.watchdog.feeds - feeds, announced=box.status.announcing)

    card.before_sync = stall
    assert box.screen() == PASSED
    assert during["feeds"] > 5 and not during["announced"]
    assert_stored_whole(box)


def test_a_verdict_is_shown_nowhere_until_it_is_durable(bedside, card):
    box, stalled, release = bedside(), threading.Event(), threading.Event()
    card.before_sync = lambda name: name.endswith("result.json") and (stalled.set(), release.wait(DEADLINE_S))
    box.press()
    box.wait(stalled.is_set)
    assert not box.send(Signal.PRESS)
    assert not box.send(Signal.SCAN, "NEXT") and box.status.scans == 1
    told = box.ask("status", "average", "results", "log")
    assert "finished" in told and "PASS" not in told
    assert never_showed_a_verdict(box)
    release.set()
    assert box.finish() == PASSED
    assert not never_showed_a_verdict(box)


def test_a_card_that_hangs_is_a_fault_and_costs_one_thread(bedside, card):
    box, release = bedside(), threading.Event()
    card.before_sync = lambda name: name.endswith("header.json") and release.wait(DEADLINE_S)
    box.service._card._background.patience_s = 0.5
    box.press()
    box.reach(Phase.FAULT)
    box.service._card._background.patience_s = 90
    box.press()
    box.reach(Phase.FAULT)
    assert "has not answered" in box.status.message
    assert sum(thread.name == "background" for thread in threading.enumerate()) <= 2
    release.set()
    box.reach(Phase.READY)
    assert box.screen() == PASSED


def test_an_amplifier_unplugged_while_idle_is_noticed_and_tested_again(bedside):
    box = bedside()
    box.send(Signal.SCAN, "B1")
    box.amplifier.plugged = False
    box.reach(Phase.FAULT)
    box.wait(lambda: box.lights == {"fault": "1-flash"})
    assert box.say("impedance") == ("error: no amplifier at that port\n", 1)
    box.amplifier.plugged = True
    box.reach(Phase.READY)
    assert box.status.identifier is None
    box.wait(lambda: box.lines.count("self_test failed=none") == 2)


def test_a_hung_acquisition_loop_starves_the_watchdog(bedside):
    box = bedside()
    box.begin()
    box.amplifier.hung = True
    box.wait(lambda: box.amplifier.stuck)
    feeds = box.watchdog.feeds
    assert "Screening" in box.ask("status")
    time.sleep(0.3)
    assert box.watchdog.feeds == feeds
    box.amplifier.hung = False
    box.wait(lambda: box.watchdog.feeds > feeds)


def flood(fd, make, until, *, read):
    """Write as fast as the box takes it. Gives the number of bytes."""
    os.set_blocking(fd, False)
    sent = 0
    while not until():
        readable, writable, _ = select.select([fd] * read, [fd], [], 0.05)
        if readable:
            os.read(fd, 65536)
        if writable:
            sent += os.write(fd, make())
    return sent


@pytest.mark.parametrize("read", [True, False], ids=["read", "never read"])
@pytest.mark.parametrize("kind", ["junk", "commands"])
def test_a_flooded_console_changes_nothing_and_works_afterwards(bedside, kind, read):
    box = bedside(SLOWER)
    cable, rng = box.plug_in_cable(), random.Random(5)
    box.amplifier.nap_s = 0.02
    box.begin()
    box.amplifier.hold_at_s = None
    make = (lambda: rng.randbytes(200)) if kind == "junk" else (lambda: b"help\raverage\rstatus\r" * 5)
    assert flood(cable.fd, make, lambda: box.status.announcing, read=read) > 1000
    assert box.finish() == PASSED
    assert_stored_whole(box)
    termios.tcflush(cable.far, termios.TCIFLUSH)  # the backlog would only make the test longer
    cable.drain()
    cable.insist("\x03storage\r", "Recordings on the card: 1")
    assert not any(line.startswith("console_bug") for line in box.lines)


def test_local_consoles_that_nobody_reads_are_limited_and_block_nothing(bedside):
    box = bedside()
    for _ in range(MAX_LOCAL):
        idle = box.enter_context(socket.socket(socket.AF_UNIX))
        idle.connect(str(box.socket))
        idle.sendall(bytes([TERMINAL]) + b"help\r" * 1000)
    with socket.socket(socket.AF_UNIX) as one_more:
        one_more.connect(str(box.socket))
        assert b"open already" in one_more.recv(99)
    assert box.screen() == PASSED


def test_an_output_that_nobody_reads_blocks_no_event(tmp_path):
    release, written = threading.Event(), []
    journal = Journal(tmp_path, lambda line: (release.wait(DEADLINE_S), written.append(line)))
    for number in range(2000):
        journal.event("tick", n=number)
    assert journal.log.recent(1)[0].endswith("tick n=1999")
    release.set()
    journal.close()
    assert written[0] == "tick n=0" and len(written) < 300
