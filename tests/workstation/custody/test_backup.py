"""The archive out and back."""

import json
import shutil
import threading

import pytest

from device.recording.results import Outcome
from tests.support.custody import before_each_change, put_back, row_of, snapshots
from tests.support.released_archive import RELEASED, assert_pages_show_everything
from tests.support.server_rig import audit, digests_on, fabricate
from tests.support.serving import ALWAYS_FULL, PASSWORD, flip_a_byte, send
from workstation.archive.boxes import Boxes
from workstation.archive.layout import Archive
from workstation.archive.reviews import add_review, read_reviews
from workstation.archive.rows import Stage
from workstation.archive.standing import standing
from workstation.archive.stored_analysis import AnalysisOutput, Findings
from workstation.archive.worker import Worker
from workstation.custody.backup import back_up, restore
from workstation.custody.upkeep import put_in_order
from workstation.server import tls
from workstation.server.users import Users


@pytest.fixture
def backup(tmp_path):
    return tmp_path / "disk" / "backup"


def who_may_come_in(archive):
    return [box.name for box in Boxes(archive).all() if box.token_sha256] + list(Users(archive).all())


def test_a_released_archive_goes_out_and_comes_back_whole(lab, tmp_path, backup):
    old = shutil.copytree(RELEASED, tmp_path / "old")
    assert json.loads(lab("backup", backup, "--archive", old, "--json").stdout)["recordings"] == 2
    shutil.rmtree(old)
    done = lab("restore", backup, "--archive", tmp_path / "new")
    assert done.returncode == 0
    assert (
        "cannot be known" in done.stderr
        and "upload: ward. These users can sign in: audiologist" in done.stderr
    )
    assert_pages_show_everything(Archive(tmp_path / "new"))


def test_a_backup_during_uploads_restores_and_heals(box, lab, tmp_path, archive, store, enrolment, backup):
    tls.key_file(archive)
    for _ in range(12):
        fabricate(store)
    uploader = threading.Thread(target=send, args=(store, enrolment))
    uploader.start()
    while uploader.is_alive() and len(Archive(backup).ids() if backup.exists() else ()) < 3:
        assert back_up(archive, backup).damaged == []
    uploader.join()
    fabricate(store)
    send(store, enrolment)

    shutil.move(archive.root, tmp_path / "burnt")
    assert lab("restore", backup, "--archive", archive.root).returncode == 0
    assert "since the archive was restored" in "".join(standing(archive, store.box_id).warnings())
    assert "yet to confirm the restore: 1" in box("verify", archive.root).stdout
    send(store, enrolment)
    assert audit(archive, digests_on(store)) == standing(archive, store.box_id).warnings() == []
    assert box("verify", archive.root).stdout == "recordings: 13, damaged: 0, unfinished: 0\n"
    for path in (backup, archive.root, backup / "access" / "tls.pem", archive.access / "tls.pem"):
        assert path.stat().st_mode & 0o077 == 0


def test_a_second_backup_copies_what_changed_and_no_damage(lab, archive, store, enrolment, backup):
    name = fabricate(store).name
    send(store, enrolment)
    add_review(archive, name, "ann", reviewed=False, note="first")
    back_up(archive, backup)
    add_review(archive, name, "ann", reviewed=True, note="second")
    assert back_up(archive, backup).files == 1
    for path in (archive.review(name), archive.recording(name) / "header.json"):
        flip_a_byte(path)
    done = lab("backup", backup, "--archive", archive.root)
    assert done.returncode == 1 and done.stderr.count("damaged") == 2
    newer = fabricate(store).name
    send(store, enrolment)
    assert "cannot be known" not in lab("restore", backup, "--archive", archive.root).stderr
    assert [entry.note for entry in read_reviews(archive, name)] == ["first", "second"]
    assert audit(archive, digests_on(store)) == [] and row_of(archive, newer)
    shutil.rmtree(backup / "recordings" / name)
    assert "lost 1 of its recordings" in lab("restore", backup, "--archive", archive.root).stderr


@pytest.mark.parametrize("way", ["in place", "elsewhere", "beside a later backup", "by hand"])
def test_no_restore_revives_a_box_or_a_user_where_that_can_be_known(tmp_path, archive, backup, way):
    for name in ("lost", "ward"):
        Boxes(archive).enrol(name, name * 10)
    for name in ("left", "ann"):
        Users(archive).set_password(name, PASSWORD)
    back_up(archive, backup)
    Boxes(archive).revoke("lost")
    Users(archive).remove("left")
    if way == "by hand":
        put_back(backup, archive.root, ["recordings", "reviews", "access"])
    elif way == "in place":
        shutil.rmtree(archive.access)
        restore(backup, archive.root)
    else:
        if way == "beside a later backup":
            back_up(archive, backup.with_name("later"))
            shutil.rmtree(archive.root)
        archive = restore(backup, tmp_path / "new").archive
    assert who_may_come_in(archive) == ["ward", "ann"]


def test_folders_copied_back_by_hand_leave_no_stale_row_and_nothing_waiting(
    tmp_path, archive, store, enrolment
):
    def analyse():
        worker = Worker(archive, lambda _: AnalysisOutput(Findings()))
        while worker.step():
            pass

    old = fabricate(store, left=Outcome.REFER).name
    send(store, enrolment)
    yesterday = shutil.copytree(archive.root, tmp_path / "yesterday")
    new = fabricate(store).name
    send(store, enrolment, keep_free_bytes=ALWAYS_FULL)
    add_review(archive, old, "ann", reviewed=True, note="")
    analyse()
    assert row_of(archive, old).traits.reviewed and row_of(archive, old).stage == Stage.ANALYSED
    put_back(yesterday, archive.root, ["recordings", "reviews", "access"])
    shutil.rmtree(archive.analyses), shutil.rmtree(archive.contacts)
    put_in_order(Archive(archive.root))
    assert (row_of(archive, old).stage, row_of(archive, old).traits.reviewed) == (Stage.QUEUED, False)
    assert row_of(archive, new) is None
    send(store, enrolment)
    analyse()
    assert [row_of(archive, name).stage for name in (old, new)] == [Stage.ANALYSED, Stage.LOGGED]


def test_a_backup_or_restore_that_is_killed_is_simply_run_again(tmp_path, archive, store, enrolment, backup):
    fabricate(store)
    send(store, enrolment)
    new = tmp_path / "new"
    backup.mkdir(parents=True), new.mkdir()
    backups = snapshots(backup, tmp_path / "backups", lambda: back_up(archive, backup))
    restores = snapshots(new, tmp_path / "restores", lambda: restore(backup, new))
    with before_each_change(lambda: None):
        for folder in backups:
            back_up(archive, folder)
            assert audit(Archive(folder), digests_on(store)) == []
        for folder in restores:
            assert audit(restore(backup, folder).archive, digests_on(store)) == []


def test_the_wrong_folder_is_refused_and_left_alone(lab, tmp_path, archive, backup):
    other, papers = Archive.open_or_create(tmp_path / "other"), tmp_path / "papers"
    papers.mkdir(), (papers / "thesis.txt").touch()
    back_up(archive, backup)
    before = sorted(tmp_path.rglob("*"))
    for command, given, folder, cause in (
        ("backup", papers, archive.root, "holds other things"),
        ("backup", other.root, archive.root, "holds other things"),
        ("backup", backup, other.root, "another archive"),
        ("backup", archive.root / "inside", archive.root, "within"),
        ("backup", papers / "thesis.txt", archive.root, "not a folder"),
        ("backup", tmp_path / "x", tmp_path / "none", "not an archive"),
        ("restore", papers, tmp_path / "x", "not a backup"),
        ("restore", backup, papers, "holds other things"),
        ("restore", backup, other.root, "another archive"),
        ("restore", archive.root, backup, "a backup itself"),
    ):
        done = lab(command, given, "--archive", folder)
        assert (done.returncode, cause in done.stderr) == (2, True), done.stderr
    assert sorted(tmp_path.rglob("*")) == before
