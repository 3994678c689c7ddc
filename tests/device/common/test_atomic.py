import os

import pytest

from device.common.atomic import atomic_file, atomic_path, write_atomic
from tests.support.recordings import BLOCK, record


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    path = tmp_path / "out.bin"
    write_atomic(path, b"old")
    with pytest.raises(KeyboardInterrupt), atomic_file(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert (os.listdir(tmp_path), path.read_bytes()) == (["out.bin"], b"old")


def test_the_temporary_name_keeps_the_suffix_of_even_the_longest_name(tmp_path):
    path = tmp_path / ("x" * 251 + ".png")
    with atomic_path(path) as temporary:
        temporary.write_text(temporary.suffix)
    assert path.read_text() == ".png"


def test_errors_name_the_file_that_was_asked_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "folder").mkdir()
    for path in (tmp_path / "absent" / "out", tmp_path / "pipe", tmp_path / "folder"):
        with pytest.raises(OSError) as caught:
            write_atomic(path, b"x")
        assert caught.value.filename == str(path)
    assert (tmp_path / "pipe").is_fifo()


def test_everything_is_synced_before_and_after_it_gets_its_name(store, monkeypatch):
    """A kill cannot show a missing fsync, since the kernel's cache outlives it. The order of calls can."""
    calls = []

    def spy(name, describe):
        real = getattr(os, name)
        monkeypatch.setattr(os, name, lambda *args: (calls.append(describe(*args)), real(*args))[1])

    spy("fsync", lambda descriptor: ("sync", os.readlink(f"/proc/self/fd/{descriptor}")))
    for name in ("replace", "rename"):
        spy(name, lambda old, new: ("rename", os.path.realpath(old), os.path.realpath(new)))
    folder = record(store, BLOCK + 1)
    renames = [(i, *call[1:]) for i, call in enumerate(calls) if call[0] == "rename"]
    for i, old, new in renames:
        assert calls[i - 1] == ("sync", old)
        assert calls[i + 1] == ("sync", os.path.dirname(new))
    names = [os.path.basename(new) for *_, new in renames]
    assert names[-5:] == ["header.json", folder.name, "block-000000.npz", "block-000001.npz", "result.json"]


def test_pieces_are_written_whole_though_the_system_takes_only_some(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "writev", lambda descriptor, pieces: os.write(descriptor, pieces[0][:2]))
    write_atomic(tmp_path / "file", b"one ", memoryview(b"two"))
    assert (tmp_path / "file").read_bytes() == b"one two"
