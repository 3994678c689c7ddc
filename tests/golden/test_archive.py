"""An archive that release 0.1.0 wrote opens whole in every later release."""

import json
import shutil

import pytest

from device.outbox.enrolment import Enrolment
from device.storage.store import Store
from tests.golden.replays import HERE, compare, differences, stored_result
from tests.support.server_rig import digests, fabricate
from tests.support.serving import client_of, send, serving, sign_in
from workstation.archive.layout import Archive

RELEASED = HERE / "archive1"
REVIEWED, UNREVIEWED = "000001-b129b8cc1802", "000002-a244e4e47c56"
USER, PASSWORD = "audiologist", "correct horse battery"
BOX_ID, TOKEN = "cede744e413d", "7naB2-1bkdi9Na7LFPWeKoYTbBsJGRtQOQtAjF4J5H4"


@pytest.fixture
def archive(tmp_path):
    return Archive(shutil.copytree(RELEASED, tmp_path / "archive"))


def assert_pages_show_everything(archive):
    with serving(archive) as server, client_of(server) as client:
        assert sign_in(client, USER, "not the password").status_code != 303
        assert sign_in(client, USER, PASSWORD).status_code == 303

        def page(path):
            return client.get(path).raise_for_status()

        for listing in ("/", "/worklist.csv"):
            assert "00123" in page(listing).text and "GOLDEN-2" in page(listing).text
        assert UNREVIEWED in page("/?status=open").text and REVIEWED not in page("/?status=open").text
        assert "ward" in page("/boxes").text and BOX_ID in page("/boxes").text
        for path in (f"/recordings/{REVIEWED}", f"/recordings/{REVIEWED}/report"):
            assert "Wave V is clear in both ears, &gt; 0.5 µV." in page(path).text
        assert "electrode off" in page(f"/recordings/{UNREVIEWED}").text.lower()
        for image in ("left/raw", "right/nlm"):
            assert page(f"/recordings/{REVIEWED}/{image}.png").content.startswith(b"\x89PNG")
    for folder in ("reviews", f"recordings/{REVIEWED}", f"recordings/{UNREVIEWED}"):
        assert digests(archive.root / folder) == digests(RELEASED / folder)


def test_its_user_sees_its_recordings_box_and_review(archive):
    assert_pages_show_everything(archive)


def test_its_index_can_be_rebuilt(lab, archive):
    (archive.root / "index.sqlite").unlink()
    assert lab("reindex", "--archive", archive.root).returncode == 0
    assert_pages_show_everything(archive)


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
