"""Release 0.1.0's own code at the other end."""

import json
import shutil

import pytest

from device.outbox.enrolment import load_enrolment
from device.outbox.queue import status
from device.storage.store import Store
from tests.golden.replays import HERE
from tests.support import released
from tests.support.custody import files_with
from tests.support.server_rig import audit, digests, digests_on, fabricate
from tests.support.serving import ALWAYS_FULL, send
from workstation.archive.standing import standing


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return released.unpack(tmp_path_factory.mktemp("release"))


def released_card(tmp_path):
    store = Store(shutil.copytree(HERE / "archive1-box", tmp_path / "box"))
    shutil.copytree(HERE / "archive1" / "recordings", store.recordings)
    store.recover()
    return store


def test_a_released_box_uploads_cannot_bring_back_a_baby_and_erases_once_upgraded(
    lab, tmp_path, release, archive, enrolment
):
    store = released_card(tmp_path)
    (store.root / "enrolment.toml").write_text(enrolment.to_toml())

    def upload(*flags):
        with released.start(release, "device.cli", "upload", "--data", store.root, "--json", *flags) as box:
            said = box.communicate()[0]
        assert box.returncode == 0, said
        return json.loads(said)

    assert upload()["delivered"] == 2
    assert audit(archive, digests_on(store)) == []
    assert standing(archive, store.box_id).contact.software == "0.1.0"
    assert "cannot erase" in lab("erase", "golden-2", "--archive", archive.root, "--yes").stderr
    assert upload("--again")["waiting"] == 0
    assert files_with(archive.root, "GOLDEN-2") == [] and len(archive.ids()) == 1
    assert "once it is upgraded" in standing(archive, store.box_id).warnings()[0]
    assert files_with(store.root, "GOLDEN-2") and send(store, enrolment).erased == 1
    assert files_with(store.root, "GOLDEN-2") == standing(archive, store.box_id).warnings() == []


def test_a_released_workstation_gets_what_it_can_read_and_the_rest_waits(tmp_path, release):
    store, root, file = released_card(tmp_path), tmp_path / "old", tmp_path / "enrolment.toml"
    older, new = digests_on(store), fabricate(store).name
    with released.start(
        release, "workstation.cli", "serve", "--archive", root, "--port", 0, "--no-worker"
    ) as lab:
        try:
            assert any(line.startswith("Review pages") for line in lab.stdout)
            with released.start(
                release, "workstation.cli", "enrol", "ward", "--archive", root, "-o", file
            ) as enrol:
                enrol.communicate()
            tally = send(store, load_enrolment(file), keep_free_bytes=ALWAYS_FULL)
        finally:
            lab.kill()
    assert (tally.delivered, tally.stopped, list(tally.problems), store.ids()) == (2, None, [new], [new])
    assert {folder.name: digests(folder) for folder in root.glob("recordings/*")} == older
    assert "Update it" in tally.warnings[0]
    assert "NOT compared" in "".join(status(store).lines())
