"""Every kind of damage is named by `verify` and refused by the reader."""

import io
import json
import os
import shutil
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from device.common.errors import DamagedRecording, NewerFormat
from device.recording.blocks import SEGMENT_ROW
from device.recording.reader import Recording
from device.recording.verify import check_recording
from device.storage.store import Store
from tests.support.newer_box import reseal_block, reseal_json
from tests.support.recordings import BLOCK, RESULT, counts, record

FIRST, SECOND, THIRD = (f"block-00000{i}.npz" for i in range(3))


def damage(folder):
    """What verify finds, given that the reader agrees that there is something."""
    with pytest.raises(DamagedRecording):
        list(Recording(folder).blocks())
    return {fault.file: fault.problem for fault in check_recording(folder).damage}


@pytest.fixture(scope="module", params=[RESULT, None], ids=["finished", "interrupted"])
def small(request, tmp_path_factory):
    return record(Store(tmp_path_factory.mktemp("data")), 20, result=request.param)


@given(st.integers(0, 2), st.floats(0, 1, exclude_max=True), st.sampled_from(["cut", "flip", "zero", "add"]))
def test_any_change_to_any_file_is_named(small, which, where, how):
    files = sorted(small.iterdir())
    path = files[which % len(files)]
    content = path.read_bytes()
    at = int(where * len(content))
    path.write_bytes(
        {
            "cut": content[:at],
            "flip": content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :],
            "zero": content[:at] + bytes(len(content) - at),
            "add": content + b"\n",
        }[how]
    )
    try:
        assert list(damage(small)) == [path.name]
    finally:
        path.write_bytes(content)
    assert check_recording(small).ok


def test_all_the_damage_is_named_at_once(store):
    folder = record(store, 3 * BLOCK)
    (folder / "header.json").write_bytes(b"")
    (folder / FIRST).unlink()
    os.truncate(folder / THIRD, 1000)
    shutil.copy(folder / SECOND, folder / "block-000007.npz")
    assert damage(folder) == {
        "header.json": "empty",
        FIRST: "missing",
        THIRD: "checksum does not match: cut short or altered",
        "block-000007.npz": "not listed in result.json",
    }


def test_sound_files_in_the_wrong_place(store):
    other = record(store, 3 * BLOCK)
    folder = record(store, 3 * BLOCK, result=None)
    shutil.copy(folder / FIRST, folder / SECOND)
    shutil.copy(other / THIRD, folder)
    shutil.copy(other / "result.json", folder)
    foreign = "belongs to another recording"
    assert damage(folder) == {SECOND: "holds block 0", THIRD: foreign, "result.json": foreign}


def test_the_result_pins_the_other_files(store):
    folder = record(store)
    reseal_block(folder / FIRST, counts=counts(100, seed=1))
    assert damage(folder) == {FIRST: "is not the file that result.json lists"}
    reseal_json(folder / "header.json", lambda header: header.update(subject="someone else"))
    assert "header.json" in damage(folder)


def claims_a_terabyte():
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        stream, {"descr": "<i4", "fortran_order": False, "shape": (2**37, 2)}
    )
    return stream.getvalue()


def segments(*rows):
    return {"segments": np.array([(first, length, False) for first, length in rows], SEGMENT_ROW)}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"compression": zipfile.ZIP_DEFLATED}, "compressed"),
        ({"counts": claims_a_terabyte()}, "size differs"),
        ({"counts": np.array([{}], object)}, "not plain numbers"),
        ({"counts": np.zeros((100, 2))}, "int32"),
        ({"counts": b"not an array"}, "malformed"),
        ({"segments": None}, "no array segments"),
        (segments((0, 99)), "add up"),
        (segments((0, 101), (200, -1)), "add up"),
        (segments((0, 50), (49, 50)), "out of order"),
        (segments((2**63 - 50, 100)), "past 24 hours"),
        ({"table_stimuli": np.zeros(3, [("slot", "<i4")])}, "wrong columns"),
        ({"table_notes": np.zeros(3, [("text", "U4")])}, "named numbers"),
    ],
)
def test_malformed_blocks_with_right_checksums(store, changes, words):
    folder = record(store, result=None)
    reseal_block(folder / FIRST, **changes)
    assert words in damage(folder)[FIRST]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("header.json", lambda h: h.update(id="../../elsewhere")),
        ("header.json", lambda h: h.update(started="yesterday")),
        ("header.json", lambda h: h.update(subject="two\nlines")),
        ("header.json", lambda h: h["setup"].update(ears=[])),
        ("header.json", lambda h: h["setup"].update(schedule_key="xyz")),
        ("header.json", lambda h: h["setup"]["amplifier"].update(rate_hz=0)),
        ("result.json", lambda r: r["files"].update({"../box.json": "0" * 64})),
        ("result.json", lambda r: r["result"]["ears"].pop("left")),
        ("result.json", lambda r: r.update(format=0)),
    ],
)
def test_malformed_json_with_right_checksums(store, name, change):
    folder = record(store)
    reseal_json(folder / name, change)
    assert list(damage(folder)) == [name]


def test_a_newer_format_is_refused_as_such_and_left_alone(store):
    folder = record(store, result=None)
    reseal_json(folder / "header.json", lambda header: header.update(format=3, setup="changed"))
    with pytest.raises(NewerFormat, match=r"format 3.*upgrade"):
        Recording(folder)
    assert store.recover() == []


def test_huge_and_irregular_files_are_not_read(store):
    folder = record(store, 2 * BLOCK)
    os.truncate(folder / FIRST, 1 << 30)
    (folder / SECOND).unlink()
    os.mkfifo(folder / SECOND)
    assert damage(folder) == {FIRST: "larger than the limit of 16777216 bytes", SECOND: "not a regular file"}


def test_verify_command(box, store):
    sound, broken, _ = record(store), record(store), record(store, result=None)
    assert box("verify", store.root).returncode == 0
    os.truncate(broken / FIRST, 10)
    for place in (store.root, store.recordings):
        run = box("verify", place, "--json")
        report = json.loads(run.stdout)
        assert (run.returncode, report["recordings"], report["damaged"], report["unfinished"]) == (1, 3, 1, 1)
        assert [fault["file"] for fault in report["damage"]] == [str(broken / FIRST)]
    assert f"DAMAGED {broken / FIRST}: checksum" in box("verify", broken).stdout
    assert box("verify", sound).returncode == 0


def test_verify_names_damage_outside_the_blocks(box, store):
    emptied, bereft = record(store), record(store)
    for path in [*emptied.iterdir(), bereft / "result.json"]:
        path.unlink()
    os.truncate(store.root / "box.json", 30)
    with store.ledger.path.open("ab") as ledger:
        ledger.write(b'{"crc32":"12')
    report = json.loads(box("verify", store.root, "--json").stdout)
    assert (report["damaged"], report["unfinished"]) == (2, 0)
    expected = [emptied / "header.json", emptied / "result.json", bereft / "result.json"]
    expected += [store.root / "box.json", store.ledger.path]
    assert {fault["file"] for fault in report["damage"]} == set(map(str, expected))


def test_verify_does_not_call_the_wrong_folder_sound(box, tmp_path):
    (tmp_path / "letter.txt").write_text("x")
    for place in (tmp_path, tmp_path / "letter.txt", tmp_path / "absent"):
        run = box("verify", place)
        assert (run.returncode, run.stdout) == (2, "")
        assert str(place) in run.stderr
