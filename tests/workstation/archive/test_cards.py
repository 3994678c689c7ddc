"""Sites without a network."""

import json
import os

import pytest

from device.outbox.queue import prune, status
from device.storage.store import Store
from tests.support.custody import files_with
from tests.support.server_rig import audit, digests_on, fabricate, some_setup
from tests.support.serving import ALWAYS_FULL, flip_a_byte, send
from workstation.archive.layout import Archive
from workstation.archive.rows import read_row


def test_a_card_gives_the_same_archive_as_an_upload(lab, tmp_path, archive, enrolment):
    store = Store(tmp_path / "card" / "var" / "lib" / "wavefive")
    names = [fabricate(store, 2, subject=subject).name for subject in ("A", "B")]
    expected = digests_on(store)
    done = lab("import", tmp_path / "card", "--archive", tmp_path / "imported", "--json")
    assert (done.returncode, json.loads(done.stdout)["blocks"]) == (0, 4)
    assert status(store).delivered == 2
    send(store, enrolment, again=True)
    imported = Archive(tmp_path / "imported")
    assert audit(imported, expected) == audit(archive, expected) == []
    lab("import", store.root, "--archive", imported.root)  # the card has now learnt the dates
    for name in names:
        assert read_row(imported, name)._replace(baby="") == read_row(archive, name)._replace(baby="")
    again = json.loads(lab("import", store.root, "--archive", archive.root, "--json").stdout)
    assert (again["bytes"], again["delivered"]) == (0, 2)
    assert prune(store, ALWAYS_FULL) == names


def test_no_receipts_leaves_the_card_untouched(lab, archive, store):
    fabricate(store, 1)
    before = sorted(store.root.rglob("*"))
    assert lab("import", store.root, "--archive", archive.root, "--no-receipts").returncode == 0
    assert sorted(store.root.rglob("*")) == before and len(archive.ids()) == 1


def test_damaged_and_unfinished_recordings_are_reported_and_the_rest_taken(lab, archive, store):
    bad, good = fabricate(store, 2), fabricate(store, 1)
    flip_a_byte(bad / "block-000000.npz")
    (good / "._block-000000.npz").write_bytes(b"left by a file manager")
    store.begin(some_setup()).close()
    done = lab("import", store.root, "--archive", archive.root)
    assert done.returncode == 1
    assert f"{bad.name}: block-000000.npz on the card" in done.stderr and "1 unfinished" in done.stderr
    assert (archive.recording(bad.name) / "block-000001.npz").exists()
    assert len(os.listdir(archive.recording(good.name))) == 3
    assert prune(store, ALWAYS_FULL) == [good.name]


def test_a_renamed_folder_is_filed_under_its_own_id(lab, tmp_path, archive, store):
    folder = fabricate(store, 1)
    expected = digests_on(store)
    assert lab("import", folder.rename(tmp_path / "baby (copy)"), "--archive", archive.root).returncode == 0
    assert audit(archive, expected) == []


def test_a_card_cannot_choose_where_receipts_go(lab, tmp_path, archive, store):
    fabricate(store, 1)
    (tmp_path / "elsewhere").mkdir()
    (store.root / "outbox").symlink_to(tmp_path / "elsewhere")
    assert "symbolic link" in lab("import", store.root, "--archive", archive.root).stderr
    assert os.listdir(tmp_path / "elsewhere") == []
    assert lab("import", archive.root, "--archive", archive.root).returncode == 2


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can write to another user's card")
def test_receipts_written_by_root_belong_to_the_box(lab, archive, store):
    fabricate(store, 1)
    os.chown(store.root, 1234, 1234)
    lab("import", store.root, "--archive", archive.root)
    assert [path.stat().st_uid for path in store.root.glob("outbox/**/*")] == [1234]
    assert (store.root / "outbox").stat().st_uid == 1234


def test_a_stick_takes_recordings_out_and_brings_receipts_back(box, lab, tmp_path, archive):
    stick, stores = tmp_path / "stick", [Store(tmp_path / name) for name in ("one", "two")]
    stick.mkdir()

    def visit(store):
        done = box("upload", "--data", store.root, "--to", stick, "--keep-free", 10**9, "--json")
        assert done.returncode == 0
        return json.loads(done.stdout)

    expected = {}
    for store in stores:
        fabricate(store, 2)
        expected |= digests_on(store)
        assert [visit(store)["blocks"], visit(store)["blocks"], len(store.ids())] == [2, 0, 1]
    assert lab("import", stick, "--archive", archive.root).returncode == 0
    assert audit(archive, expected) == []
    assert (visit(stores[0])["pruned"], len(list(stick.rglob("header.json")))) == (1, 1)
    assert visit(stores[1])["pruned"] == 1
    left = {path.name.partition("-")[0] for path in stick.rglob("*") if path.is_file()}
    assert left == {"question", "answer"}


def test_a_restored_archive_heals_from_a_card_or_by_stick(lab, tmp_path, archive, store, enrolment):
    pruned = fabricate(store, subject="PRUNED").name
    send(store, enrolment, keep_free_bytes=ALWAYS_FULL)
    kept = fabricate(store).name
    send(store, enrolment)
    by_card, by_stick, stick = (tmp_path / name for name in ("by card", "by stick", "stick"))
    assert "being lost: 1" in lab("import", store.root, "--archive", by_card).stderr
    stick.mkdir()
    send(store, stick)
    assert files_with(stick, "PRUNED") == []
    assert "lacks: 2" in lab("import", stick, "--archive", by_stick).stderr
    send(store, stick)
    lab("import", stick, "--archive", by_stick)
    for healed in map(Archive, (by_card, by_stick)):
        assert [read_row(healed, name).stage for name in (pruned, kept)] == ["logged", "queued"]
    assert send(store, stick).delivered == 1 and files_with(stick, "PRUNED") == []
