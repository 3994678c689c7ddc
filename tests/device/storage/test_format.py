"""What is written is what is read, by this project and without it."""

import hashlib
import json
import tempfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from device.recording.reader import Recording
from device.storage.store import Store
from hal.interface import Impedance, SampleBlock
from tests.support.recordings import BLOCK, RESULT, SETUP, counts, record, stimuli
from wavefive_base.errors import InputError


def per_sample(blocks):
    rows = [
        np.column_stack([b.first_sample + np.arange(len(b.counts)), b.counts, [b.lead_off] * len(b.counts)])
        for b in blocks
    ]
    return np.concatenate([np.empty((0, 4)), *rows])


@given(
    st.lists(st.tuples(st.sampled_from([0, 0, 1, 999]), st.integers(0, BLOCK + 5), st.booleans()), max_size=6)
)
def test_samples_gaps_and_lead_off_come_back(pieces):
    blocks, at = [], 0
    for gap, length, lead_off in pieces:
        blocks.append(SampleBlock(at + gap, counts(length, seed=at), lead_off))
        at += gap + length
    with tempfile.TemporaryDirectory() as folder, Store(folder).begin(SETUP, wait=True) as writer:
        for block in blocks:
            writer.add_samples(block)
        assert writer.finish(RESULT) == RESULT
        np.testing.assert_array_equal(per_sample(Recording(writer.path).blocks()), per_sample(blocks))


def test_header_result_and_tables_come_back(store):
    trend = np.array([(1.5, (1, 2))], [("uv", "<f4"), ("pair", "<i2", (2,))])
    with store.begin(SETUP, subject=" Müller  7 ", impedance=Impedance(4200.0)) as writer:
        for i in range(3):
            writer.add_samples(SampleBlock(i * BLOCK, counts(BLOCK)))
            writer.add_rows("stimuli", stimuli(9)[i::3])
        writer.add_rows("trend", trend)
        writer.finish(RESULT)
    recording = Recording(writer.path)
    assert (recording.header.setup, recording.result) == (SETUP, RESULT)
    assert (recording.header.subject, recording.header.impedance) == ("Müller 7", Impedance(4200.0))
    assert recording.table("stimuli")["slot"].tolist() == [0, 3, 6, 1, 4, 7, 2, 5, 8]
    assert recording.table("trend") == trend
    assert recording.table("absent") is None
    assert sorted(recording.file_names()) == sorted(path.name for path in writer.path.iterdir())


def test_files_open_and_check_without_this_project(store):
    folder = record(store, BLOCK + 7)
    with np.load(folder / "block-000001.npz") as block:
        np.testing.assert_array_equal(block["counts"], counts(BLOCK + 7)[BLOCK:])
        assert block["segments"].tolist() == [(BLOCK, 7, False)]
    content = (folder / "block-000001.npz").read_bytes()
    assert hashlib.sha256(content[:-64]).hexdigest().encode() == content[-64:]
    text = (folder / "result.json").read_bytes()
    ending = json.loads(text)
    assert ending["sha256"] == hashlib.sha256(text.split(b"\n", 1)[1]).hexdigest()
    others = [path for path in folder.iterdir() if path.name != "result.json"]
    assert ending["files"] == {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in others}


def test_numpy_scalars_in_a_result_are_stored_as_numbers(store):
    folder = record(store, result=replace(RESULT, samples=np.int64(100), true_rate_hz=np.float32(8000.5)))
    assert Recording(folder).result == replace(RESULT, samples=100, true_rate_hz=8000.5)


@pytest.mark.parametrize("source", ["sim:normal?noise=\udcff.npy", "x" * 70_000], ids=["bytes", "long"])
def test_a_header_that_could_not_be_read_back_is_not_written(store, source):
    with pytest.raises(InputError, match="a source must"):
        record(store, source=source)
    assert store.ids() == []


def test_a_driver_may_reuse_its_buffer(store):
    buffer = counts(10)
    with store.begin(SETUP) as writer:
        writer.add_samples(SampleBlock(0, buffer))
        buffer[:] = 0
        writer.finish(RESULT)
    np.testing.assert_array_equal(next(Recording(writer.path).blocks()).counts, counts(10))


def test_a_recording_opens_under_any_name_and_by_any_of_its_files(store, tmp_path):
    moved = record(store).rename(tmp_path / "ward 3 (copy)")
    (moved / ".DS_Store").write_text("x")
    assert Recording(moved).result == Recording(moved / "header.json").result == RESULT


def test_what_is_not_a_recording_is_named(store, tmp_path):
    record(store)
    for path, words in [
        (store.root, "data directory"),
        (tmp_path / "no", "no such"),
        (tmp_path, "not a rec"),
    ]:
        with pytest.raises(InputError, match=words):
            Recording(path)
