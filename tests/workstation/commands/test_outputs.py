"""No command writes inside a recording's folder."""

import pytest

from device.recording.outputs import check_outside_recordings
from device.storage.store import Store
from tests.support.recordings import record
from wavefive_base.errors import InputError

COMMANDS = [
    "analyze {input} --plot {into}/a.png",
    "threshold {input} --plot {into}/a.png",
    "trend {input} --plot {into}/a.png",
    "denoise {input} --method afw -o {into}/a.npy",
    "denoise {input} --method afw -o a.npy --plot {into}/a.png",
    "export {input} -o {into}/a.csv",
    "export {input} -o {into}/new/deeper/a.bdf",
    "export {input} --format bids -o {into}/new/set",
    "export {input} --format hl7 -o {into}",
    "enrol ward -o {into}/a.toml",
    "demo {into}/demo --no-serve",
]


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "data")


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("linked", [False, True])
def test_every_command_refuses(lab, store, tmp_path, monkeypatch, command, linked):
    monkeypatch.chdir(tmp_path)
    given, other = record(store), record(store)
    (tmp_path / "link").symlink_to(other)
    before = sorted(other.rglob("*"))
    done = lab(*(word.format(input=given, into="link" if linked else other) for word in command.split()))
    assert (done.returncode, "is a recording" in done.stderr) == (2, True)
    assert sorted(other.rglob("*")) == before


def test_links_detours_and_damaged_recordings(store, tmp_path):
    folder = record(store).rename(tmp_path / "renamed")
    (folder / "header.json").unlink()
    (tmp_path / "inward.png").symlink_to(folder / "a.png")
    (folder / "outward.png").symlink_to(tmp_path / "a.png")
    for path in (tmp_path / "inward.png", folder / "outward.png", folder / "new/../../a.png"):
        with pytest.raises(InputError, match="renamed is a recording"):
            check_outside_recordings(path)
    check_outside_recordings(folder / "../a.png")


def test_a_users_own_result_file_makes_no_recording(lab, store, tmp_path):
    (tmp_path / "result.json").write_text("{}")
    assert lab("export", record(store), "-o", tmp_path / "a.csv").returncode == 0
