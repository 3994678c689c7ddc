"""An archive that release 0.1.0 wrote opens whole in every later release."""

import json
import shutil

import pytest

from device.outbox.enrolment import Enrolment
from device.storage.store import Store
from tests.golden.replays import HERE, compare, differences, stored_result
from tests.support.released_archive import (
    RELEASED,
    REVIEWED,
    TOKEN,
    UNREVIEWED,
    assert_pages_show_everything,
)
from tests.support.server_rig import digests, fabricate
from tests.support.serving import send, serving
from workstation.archive.layout import Archive


@pytest.fixture
def archive(tmp_path):
    return Archive(shutil.copytree(RELEASED, tmp_path / "archive"))


def test_its_user_sees_its_recordings_box_and_review(archive):
    assert_pages_show_everything(archive)


def test_its_index_can_be_rebuilt(lab, archive):
    (archive.root / "index.sqlite").unlink()
    assert lab("reindex", "--archive", archive.root).returncode == 0
    assert_pages_show_everything(archive)


@pytest.mark.usefixtures("no_pool")
def test_a_new_analysis_agrees_with_the_box_and_keeps_the_review(lab, archive):
    done = lab("reprocess", archive.root, "--force", "--jobs", 1, "--json")
    assert (done.returncode, json.loads(done.stdout)["analysed"]) == (0, 2)
    for name in (REVIEWED, UNREVIEWED):
        findings = json.loads((archive.analysis(name) / "findings.json").read_bytes())
        assert compare(stored_result(archive.recording(name)), findings["replayed"], name) == []
    assert_pages_show_everything(archive)


def test_its_recordings_replay():
    assert [differences(RELEASED / "recordings" / name) for name in (REVIEWED, UNREVIEWED)] == [[], []]


def test_its_enrolled_box_still_uploads(archive, tmp_path):
    store = Store(shutil.copytree(HERE / "archive1-box", tmp_path / "box"))
    name = fabricate(store, 1).name
    with serving(archive) as server:
        assert send(store, Enrolment(url=server.url, token=TOKEN)).delivered == 1
    assert digests(archive.recording(name)) == digests(store.path(name))
