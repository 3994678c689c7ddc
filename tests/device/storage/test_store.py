"""Order, identity, attempts, space and recovery in a data directory."""

import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from device.common.errors import StorageError
from device.recording.reader import Recording
from device.recording.results import EARS, EarResult, Outcome, Reason, Result
from device.recording.subjects import clean_subject
from device.recording.verify import check_recording
from device.storage import clock
from device.storage.store import Store
from hal.interface import SampleBlock
from tests.support.recordings import BLOCK, RESULT, SETUP, counts, record
from wavefive_base.errors import InputError


def header(folder):
    return Recording(folder).header


def test_order_ignores_a_clock_that_runs_backwards(store, monkeypatch):
    names = []
    for unix_s in (2e9, 1e9, 0):
        monkeypatch.setattr(time, "time", lambda unix_s=unix_s: unix_s)
        names.append(record(store).name)
    assert store.ids() == names
    assert [summary.id for summary in store.recent(2)] == [names[2], names[1]]


@pytest.mark.parametrize("lose", [None, os.remove, lambda path: os.truncate(path, 20)])
def test_sequence_and_box_id_survive_pruning_and_a_damaged_box_file(store, lose):
    first = header(record(store))
    store.remove(first.id)
    if lose:
        lose(store.root / "box.json")
    second = header(record(Store(store.root)))
    assert (second.sequence, second.box_id) == (2, first.box_id)
    assert [summary.sequence for summary in store.recent(9)] == [2, 1]


def test_a_cloned_card_makes_different_ids(store, tmp_path):
    record(store)
    clone = Store(shutil.copytree(store.root, tmp_path / "clone"))
    assert record(store).name != record(clone).name


def test_writers_recovery_and_pruning_share_a_directory(store):
    def work(_):
        own = Store(store.root)
        assert own.recover() == []
        own.remove(record(own, subject="twin").name)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(16)))
    results = store.recent(99)
    assert [s.sequence for s in results] == [s.attempt for s in results] == list(range(16, 0, -1))
    assert len({summary.box_id for summary in results}) == 1
    assert len((store.root / "results.csv").read_text().splitlines()) == 17
    assert os.listdir(store.recordings) == []


def test_attempts_count_variants_as_one_and_survive_pruning(store):
    for variant in ("ab 12", "AB12", " Ab\u00a012\r\n", "ＡＢ１２", "\ufeffab12"):
        last = header(record(store, subject=variant))
        store.remove(last.id)
    record(store, subject="ab13")
    assert last.attempt == Store(store.root).attempts("aB 1 2", simulated=True) == 5
    assert store.attempts("ab12", simulated=False) == 0


def test_only_a_chance_to_pass_is_an_attempt(store):
    no_sweeps = Result(dict.fromkeys(EARS, EarResult(Outcome.INCOMPLETE, Reason.ELECTRODE_OFF)))
    record(store, subject="a", result=no_sweeps)
    assert store.attempts("a", simulated=True) == 0
    record(store, subject="a", result=None)
    assert store.attempts("a", simulated=True) == 1


@pytest.mark.parametrize("text", ["", " \t", "x" * 65, "a\x1b[2Jb", "a\0b", "\udcff"])
def test_bad_identifiers_are_refused(text):
    with pytest.raises(InputError, match="an identifier must"):
        clean_subject(text)


def test_too_little_space_refuses_and_deletes_nothing(store, monkeypatch):
    kept = record(store)
    needed = store.bytes_needed(SETUP.protocol, 8000)
    assert needed > 180 * 8000 * 8
    monkeypatch.setattr(Store, "free_bytes", lambda _: needed - 1)
    with pytest.raises(StorageError, match="too little space"):
        store.begin(SETUP)
    assert store.ids() == [kept.name]
    assert check_recording(kept).ok


def test_remove_refuses_the_unfinished_and_other_paths(store):
    with pytest.raises(StorageError, match="not finished"):
        store.remove(record(store, result=None).name)
    with pytest.raises(InputError):
        store.remove("..")


def test_recovery_spares_a_live_recording_and_finishes_an_interrupted_one(store):
    with store.begin(SETUP) as writer:
        writer.add_samples(SampleBlock(0, counts(BLOCK + 1)))
        assert Store(store.root).recover() == []
    (writer.path / ".tmp-0-block-000002.npz").write_bytes(b"torn")
    (store.recordings / ".tmp-000009-0123456789ab").mkdir()
    (summary,) = store.recover()
    assert {(e.outcome, e.reason) for e in summary.ears.values()} == {
        (Outcome.INCOMPLETE, Reason.INTERRUPTED)
    }
    assert summary.recovered
    assert store.recent(9) == [summary]
    assert sum(len(block.counts) for block in Recording(writer.path).blocks()) == BLOCK + 1
    assert check_recording(writer.path).ok
    assert not list(store.root.rglob(".tmp-*"))
    assert store.recover() == []


def test_recovery_keeps_damage_visible(store):
    folder = record(store, 3 * BLOCK, result=None)
    (folder / "block-000001.npz").unlink()
    os.truncate(folder / "block-000002.npz", 5)
    headless = record(store, result=None)
    os.truncate(headless / "header.json", 5)
    assert [summary.id for summary in store.recover()] == [folder.name]
    assert [fault.file for fault in check_recording(folder).damage] == [
        "block-000001.npz",
        "block-000002.npz",
    ]
    assert header(record(store)).sequence == 3


@pytest.mark.parametrize("lose", [os.remove, lambda path: os.truncate(path, 20)])
def test_an_announced_result_outlives_its_file(store, lose):
    lose(record(store) / "result.json")
    assert store.recover() == []
    assert [summary.ears for summary in store.recent(9)] == [RESULT.ears]


def test_the_date_is_trusted_from_being_set_until_the_next_boot(store, tmp_path, monkeypatch):
    monkeypatch.setattr(clock, "BOOT_ID", tmp_path / "boot_id")
    monkeypatch.setattr(clock, "TIMESYNCD_FLAG", tmp_path / "synchronized")
    clock.BOOT_ID.write_text("first")
    assert not header(record(store)).date_trusted
    store.clock.set(datetime(2031, 5, 6, 7, tzinfo=UTC), anyway=True)
    dated = header(record(Store(store.root)))
    assert (dated.started[:13], dated.date_trusted) == ("2031-05-06T07", True)
    clock.BOOT_ID.write_text("second")
    assert not store.clock.now().trusted
    clock.TIMESYNCD_FLAG.touch()
    assert store.clock.unix_s() == (pytest.approx(time.time(), abs=60), True)
    for bad in (datetime(2031, 5, 6), datetime(1970, 1, 1, tzinfo=UTC)):
        with pytest.raises(InputError):
            store.clock.set(bad)


def test_a_data_directory_inside_a_recording_can_only_be_read(store):
    inside = record(store) / "data"
    with pytest.raises(InputError, match="is a recording"):
        Store(inside)
    assert Store(inside, for_writing=False).ids() == []
    assert not inside.exists()
