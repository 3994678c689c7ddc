"""A failing card during a real screening: no crash, no wrong verdict, no blocked acquisition."""

import errno
import os
import threading
import time

import pytest

from device.common.errors import StorageError
from device.exam.session import examine, plan, replay, screen
from device.recording.protocol import load_protocol
from device.recording.reader import Recording
from device.recording.results import EARS, Outcome, Reason
from device.recording.verify import check_recording
from device.storage import writer as writer_module
from hal.interface import SampleBlock
from hal.sources import open_rig
from tests.support.card import Card
from tests.support.recordings import BLOCK, RESULT, SETUP, counts

PASSES_IN_SECONDS = "sim:normal?rate=8000&amplitude_uv=0.35&noise_uv=2"


@pytest.fixture
def card(monkeypatch):
    return Card(monkeypatch)


def screened(store, source=PASSES_IN_SECONDS, *, wait=True, **callbacks):
    with open_rig(source, seed=3, fast=True, wire=False) as rig:
        setup = plan(rig, load_protocol("newborn"), EARS, seed=3)
        examination = examine(setup)
        writer = store.begin(setup, wait=wait)
        return writer, screen(rig, examination, writer, **callbacks)


def outcomes(result):
    return {(ear.outcome, ear.reason) for ear in result.ears.values()}


def assert_sound_and_replayable(path):
    assert check_recording(path).ok
    recording = Recording(path)
    assert (
        replay(recording.header.setup, recording.blocks(), recording.result.ended).result == recording.result
    )


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS, errno.EIO], ids=errno.errorcode.get)
def test_a_card_that_stops_taking_writes(store, card, code):
    card.fail(code, "block-000001.npz", for_good=True)
    writer, result = screened(store, "sim:deaf?rate=8000")
    assert (result.ended, writer.failure) == (Reason.STORAGE, os.strerror(code))
    assert outcomes(result) == {(Outcome.INCOMPLETE, Reason.STORAGE)}
    with pytest.raises(StorageError, match=os.strerror(code)):
        writer.finish(result)
    for refused in (lambda: store.begin(SETUP), store.recover):
        with pytest.raises(StorageError, match=os.strerror(code)):
            refused()
    card.heal()
    (summary,) = store.recover()
    assert outcomes(summary) == {(Outcome.INCOMPLETE, Reason.INTERRUPTED)}
    assert summary.ears["left"].sweeps > 0
    assert_sound_and_replayable(writer.path)


def test_a_pass_whose_last_samples_were_lost_is_no_pass(store, card):
    release = threading.Event()
    card.before_sync = lambda name: name.endswith(".npz") and release.wait(60)
    writer, result = screened(store, wait=False)
    assert outcomes(result) == {(Outcome.PASS, Reason.RESPONSE)}
    card.fail(errno.ENOSPC, f"block-{(result.samples - 1) // BLOCK:06d}.npz", for_good=False)
    release.set()
    stored = writer.finish(result)
    assert outcomes(stored) == outcomes(store.recent(1)[0]) == {(Outcome.INCOMPLETE, Reason.STORAGE)}
    assert_sound_and_replayable(writer.path)


def test_a_verdict_that_was_never_stored_is_recovered_as_incomplete(store):
    writer, result = screened(store)
    writer.close()
    (summary,) = store.recover()
    assert outcomes(result) == {(Outcome.PASS, Reason.RESPONSE)}
    assert outcomes(summary) == {(Outcome.INCOMPLETE, Reason.INTERRUPTED)}
    assert summary.ears["left"].sweeps == result.ears["left"].sweeps
    assert_sound_and_replayable(writer.path)


def test_a_five_second_stall_changes_nothing(store, card):
    """The write hangs until the screening is over, so an acquisition that waited for it would fail."""
    stalled, over = threading.Event(), threading.Event()

    def stall(name):
        if name.endswith("block-000000.npz"):
            stalled.set()
            time.sleep(5)
            assert over.wait(60)

    card.before_sync = stall
    on_samples = lambda block, _: block.first_sample > BLOCK and stalled.wait(60)  # noqa: E731
    writer, result = screened(store, wait=False, on_samples=on_samples)
    assert stalled.is_set()
    assert result.samples > BLOCK + 5 * 8000
    over.set()
    assert writer.finish(result) == result
    assert outcomes(result) == {(Outcome.PASS, Reason.RESPONSE)}
    assert_sound_and_replayable(writer.path)


def test_an_endless_stall_overflows_a_bounded_queue_and_keeps_the_start(store, card):
    release = threading.Event()
    with store.begin(SETUP) as writer:
        card.before_sync = lambda _: release.wait(60)
        for index in range(writer_module.QUEUE_BLOCKS + 5):
            writer.add_samples(SampleBlock(index * BLOCK, counts(BLOCK)))
        assert "behind" in writer.failure
        release.set()
        assert writer.finish(RESULT).ended is Reason.STORAGE
    assert Recording(writer.path).n_blocks - writer_module.QUEUE_BLOCKS in (0, 1)
    assert check_recording(writer.path).ok


def test_back_pressure_lets_a_simulation_outrun_a_slow_card(store, card):
    with store.begin(SETUP, wait=True) as writer:
        card.before_sync = lambda _: time.sleep(0.003)
        writer.add_samples(SampleBlock(0, counts(40 * BLOCK)))
        assert writer.finish(RESULT) == RESULT
    assert Recording(writer.path).n_blocks == 40


def test_a_result_stands_when_only_the_logs_fail(store, card):
    with store.begin(SETUP) as writer:
        card.fail(errno.ENOSPC, "ledger.jsonl", for_good=True)
        assert writer.finish(RESULT) == RESULT
    card.heal()
    assert store.recover() == []
    assert writer.header.id in (store.root / "results.csv").read_text()
