"""What the workstation refuses, and what its receipt stands for."""

import errno
import gzip
import hashlib
import io
import os
import pickle
import socket
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from device.common.sealed import seal
from device.recording import format as fmt
from device.recording.blocks import decode_block, encode_block
from device.recording.reader import Recording
from device.storage.store import Store
from tests.support.relay import Exchange, finish
from tests.support.server_rig import audit, digests, digests_on, enrol, fabricate
from tests.support.serving import flip_a_byte, send, serving
from workstation.archive.boxes import Boxes
from workstation.archive.index import Index
from workstation.archive.intake import Intake, Refused
from workstation.archive.layout import Archive
from workstation.server import site, tls

BLOCK = "block-000000.npz"


def credentials(enrolment, store):
    return {"Authorization": f"Bearer {enrolment.token}", "Wavefive-Box": store.box_id}


@pytest.fixture
def folder(store):
    return fabricate(store, 2)


@pytest.fixture
def put(anyone, enrolment, store, folder):
    """Gives the status and the error's code."""

    def put(name, content=None, who=None, **headers):
        content = (folder / name).read_bytes() if content is None else content
        headers = {"Wavefive-SHA256": hashlib.sha256(content).hexdigest(), **headers}
        headers |= credentials(enrolment, store) if who is None else who
        answer = anyone.put(f"/api/v1/recordings/{folder.name}/{name}", content=content, headers=headers)
        return answer.status_code, answer.json().get("error")

    return put


def test_no_token_a_wrong_one_and_a_revoked_one(archive, store, put):
    box = {"Wavefive-Box": store.box_id}
    for who in ({}, box, box | {"Authorization": "Bearer"}, box | {"Authorization": "Bearer " + "x" * 43}):
        assert put("header.json", who=who) == (401, "unauthorised")
    assert archive.ids() == []
    assert put("header.json") == (201, None)
    Boxes(archive).revoke("ward")
    assert put("result.json") == (401, "unauthorised")


def test_tokens_are_stored_hashed(archive, store, enrolment, put):
    put("header.json")
    stored = b"".join(path.read_bytes() for path in archive.root.rglob("*") if path.is_file())
    assert enrolment.token.encode() not in stored
    stolen = {"Authorization": f"Bearer {Boxes(archive).all()[0].token_sha256}", "Wavefive-Box": store.box_id}
    assert put("header.json", who=stolen) == (401, "unauthorised")


def test_a_box_cannot_touch_another_boxs_recording(tmp_path, archive, server, store, folder, put):
    other = Store(tmp_path / "other")
    theirs = credentials(enrol(archive, "clinic", server.url), other)
    assert put("header.json") == (201, None)
    assert put("header.json", who=theirs | {"Wavefive-Box": store.box_id}) == (403, "wrong_box")
    for name in ("header.json", "result.json", BLOCK):
        assert put(name, who=theirs) == (403, "not_yours")
    claimed = seal(replace(Recording(folder).header, box_id=other.box_id))
    assert put("header.json", claimed, who=theirs) == (403, "not_yours")
    assert put("header.json", who=theirs | {"Wavefive-Box": "0" * 12}) == (403, "wrong_box")
    assert digests(archive.recording(folder.name)) == {"header.json": digests(folder)["header.json"]}


def test_a_box_reads_nothing(anyone, store, enrolment, folder):
    send(store, enrolment)
    for path, status in (
        (f"/api/v1/recordings/{folder.name}/header.json", 405),
        (f"/recordings/{folder.name}", 303),
        ("/worklist.csv", 401),
        ("/openapi.json", 404),
    ):
        assert anyone.get(path, headers=credentials(enrolment, store)).status_code == status


def test_a_new_card_needs_a_new_enrolment_and_keeps_the_name(tmp_path, archive, server, store, enrolment):
    send(store, enrolment)
    new_card = Store(tmp_path / "new")
    assert "enrol again" in send(new_card, enrolment).stopped
    assert send(new_card, enrol(archive, "ward", server.url)).stopped is None
    assert "revoked" in send(store, enrolment).stopped
    assert Boxes(archive).names() == {store.box_id: "ward", new_card.box_id: "ward"}


def test_hostile_names_choose_no_path(tmp_path, archive, server, store, enrolment, folder, put):
    put("header.json")
    before, content = sorted(tmp_path.rglob("*")), (folder / BLOCK).read_bytes()[:100]
    headers = {"Host": "x", "Content-Length": "100", "Wavefive-SHA256": hashlib.sha256(content).hexdigest()}
    names = [
        "../stray",
        "..%2F..%2Fstray",
        "..",
        "",
        "run.py",
        "header.json%00",
        "header.json%0A",
        "header%0A.json",
        "a/" + BLOCK,
    ]
    names += ["block-999999.npz", "block-%D9%A0%D9%A0%D9%A0%D9%A0%D9%A0%D9%A0.npz", "HEADER.JSON", "x" * 5000]
    paths = [f"{folder.name}/{name}" for name in names]
    paths += [f"{name}/header.json" for name in ("..", "%2E%2E", "../access", tmp_path, f"{folder.name}%20")]
    for path in paths:
        asked = Exchange(
            "PUT", f"/api/v1/recordings/{path}", headers | credentials(enrolment, store), content
        )
        reply = asked.forward(server.address)
        assert (reply.status, b"bad_name" in reply.body) == (400, True), path
    assert [
        path for path in sorted(tmp_path.rglob("*")) if path not in before and "index" not in path.name
    ] == []


def test_an_oversized_body_is_refused_before_it_has_arrived(archive, server, store, enrolment, folder):
    path, headers = f"/api/v1/recordings/{folder.name}/", {"Host": "x", **credentials(enrolment, store)}
    declared = Exchange("PUT", path + BLOCK, headers | {"Content-Length": str(fmt.MAX_BLOCK_BYTES + 1)}, b"")
    assert declared.forward(server.address).status == 413
    size = fmt.MAX_HEADER_BYTES + 1
    chunk = b"%x\r\n%s\r\n" % (size, bytes(size))
    undeclared = Exchange("PUT", path + "header.json", headers | {"Transfer-Encoding": "chunked"}, chunk)
    assert undeclared.forward(server.address).status == 413
    assert archive.ids() == []


def test_a_stalled_body_is_given_up(server, store, enrolment, folder, monkeypatch):
    monkeypatch.setattr(site, "SILENCE_S", 0.05)
    headers = {"Host": "x", "Content-Length": "100", **credentials(enrolment, store)}
    link = Exchange("PUT", f"/api/v1/recordings/{folder.name}/header.json", headers, b"{").begin(
        server.address
    )
    assert finish(link).status == 408


def sealed_zip(members, compression):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        archive.comment = bytes(64)
        for name, content in members.items():
            archive.writestr(name, content)
    body = buffer.getvalue()[:-64]
    return body + hashlib.sha256(body).hexdigest().encode()


def test_nothing_is_unpacked_or_unpickled(archive, folder, put, monkeypatch):
    put("header.json")
    with zipfile.ZipFile(folder / BLOCK) as block:
        members = {name: block.read(name) for name in block.namelist()}
    objects = io.BytesIO()
    np.save(objects, np.array([{}], object))
    unpickled = []
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *arguments, **_: unpickled.append(arguments))
    for content in (
        sealed_zip(members | {"counts.npy": bytes(30_000_000)}, zipfile.ZIP_DEFLATED),
        sealed_zip(members | {"counts.npy": objects.getvalue()}, zipfile.ZIP_STORED),
        pickle.dumps({}),
    ):
        assert put(BLOCK, content) == (422, "malformed")
    assert put(BLOCK, gzip.compress(bytes(100)), **{"Content-Encoding": "gzip"}) == (415, "encoded")
    assert unpickled == [] and os.listdir(archive.recording(folder.name)) == ["header.json"]
    assert put(BLOCK, sealed_zip(members, zipfile.ZIP_STORED)) == (201, None)


def test_files_must_fit_together_and_are_never_replaced(archive, store, folder, put):
    recording = Recording(folder)
    block = decode_block((folder / BLOCK).read_bytes(), folder)
    block.counts[0] += 1
    altered = b"".join(encode_block(block)[0])
    assert put(BLOCK) == (409, "no_header")
    assert put("header.json", **{"Wavefive-SHA256": "0" * 64}) == (422, "checksum")
    assert put("header.json", seal(replace(recording.header, format=0))) == (422, "malformed")
    assert [put("header.json"), put("header.json")] == [(201, None), (200, None)]
    assert put("header.json", seal(replace(recording.header, subject="other"))) == (409, "conflict")
    assert put("block-000001.npz", (folder / BLOCK).read_bytes()) == (422, "malformed")
    assert [put(BLOCK), put(BLOCK, altered)] == [(201, None), (409, "conflict")]
    assert [put("result.json"), put(BLOCK, altered)] == [(201, None), (409, "conflict")]
    assert put("result.json", seal(replace(recording.ending, recovered=True))) == (409, "conflict")
    assert put("block-000001.npz") == (201, None)
    assert audit(archive, digests_on(store)) == []


@pytest.mark.parametrize("name", [BLOCK, "header.json", "result.json"])
def test_a_file_that_rots_in_the_archive_is_asked_for_again(archive, store, enrolment, folder, name):
    send(store, enrolment)
    flip_a_byte(archive.recording(folder.name) / name)
    assert send(store, enrolment, again=True).bytes == (folder / name).stat().st_size
    assert audit(archive, digests_on(store)) == []


def test_a_receipt_follows_the_sync_of_file_and_folder(archive, store, folder, monkeypatch):
    intake, stored, synced = Intake(archive, Index(archive)), archive.recording(folder.name), []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    for name in ("header.json", BLOCK):
        intake.take(store.box_id, folder.name, name, (folder / name).read_bytes())
        assert synced.index((stored / name).stat().st_ino) < synced.index(stored.stat().st_ino)
        assert (archive.recordings.stat().st_ino in synced) == (name == "header.json")
        synced.clear()
    intake.take(store.box_id, folder.name, BLOCK, (folder / BLOCK).read_bytes())
    assert synced == [stored.stat().st_ino]


@pytest.mark.parametrize(
    ("number", "answer"), [(errno.ENOSPC, (507, "disk_full")), (errno.EIO, (500, "failed"))]
)
def test_a_failed_sync_is_no_receipt(archive, folder, put, monkeypatch, number, answer):
    put("header.json")

    def fail(_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", fail)
    assert put(BLOCK) == answer
    assert os.listdir(archive.recording(folder.name)) == ["header.json"]


def test_any_damage_to_any_file_is_refused(tmp_path, store, folder):
    archive = Archive.open_or_create(tmp_path / "fuzzed")
    intake = Intake(archive, Index(archive))
    intake.take(store.box_id, folder.name, "header.json", (folder / "header.json").read_bytes())

    @given(st.sampled_from(sorted(os.listdir(folder))), st.floats(0, 1), st.binary(max_size=8), st.booleans())
    def check(name, where, inserted, cut):
        sound = (folder / name).read_bytes()
        at = int(where * (len(sound) - 1))
        with pytest.raises(Refused, match="malformed"):
            damaged = sound[:at] if cut else sound[:at] + inserted + b"\xff" + sound[at:]
            intake.take(store.box_id, folder.name, name, damaged)

    check()


def test_only_loopback_goes_without_tls():
    assert not any(map(tls.needs_tls, ["127.0.0.1", "127.8.0.1", "::1", "localhost"]))
    assert all(map(tls.needs_tls, ["0.0.0.0", "::", "192.0.2.1", "lab.invalid", "localhost.invalid", ""]))


def test_a_server_on_an_address_that_needs_tls_speaks_nothing_else(archive, monkeypatch):
    monkeypatch.setattr(tls, "needs_tls", lambda host: True)
    with serving(archive) as server:
        assert server.url.startswith("https://")
        assert Exchange("GET", "/login", {"Host": "x"}, b"").forward(server.address) is None


def test_the_certificate_is_kept_private_and_valid_whatever_the_boxs_date(archive):
    certificate = tls.certificate(archive)
    assert (certificate.not_valid_before_utc.year, certificate.not_valid_after_utc.year) == (1970, 9999)
    assert tls.certificate(archive) == certificate
    assert tls.key_file(archive).stat().st_mode & 0o077 == 0
    assert "PRIVATE" not in enrol(archive, "ward", "https://127.0.0.1:1").to_toml()


def test_commands_refuse_bad_input_plainly(lab, tmp_path, archive):
    (tmp_path / "thesis.txt").touch()
    here = ("--archive", archive.root)
    assert lab("enrol", "ward", *here, "-o", tmp_path / "a.toml", "--box-id", "a" * 12).returncode == 0
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for arguments, status, cause in (
            (("serve", "--archive", tmp_path), 2, "holds other things"),
            (("serve", *here, "--port", taken.getsockname()[1]), 1, "cannot listen"),
            (("enrol", "../ward", *here), 2, "a box's name"),
            (("enrol", "WARD", *here, "-o", tmp_path / "b.toml"), 2, "enrolled already"),
            (("enrol", "two", *here, "-o", tmp_path / "a.toml"), 2, "exists"),
            (("enrol", "two", *here, "-o", tmp_path / "b.toml", "--box-id", "a" * 12), 2, "enrolled as ward"),
            (("enrol", "two", *here, "-o", tmp_path / "no" / "b.toml"), 1, "No such file"),
            (("revoke", "nobody", *here), 2, "enrolled: ward"),
            (("reprocess", tmp_path), 2, "not an archive"),
            (("import", tmp_path / "nothing", *here), 2, "no such folder"),
            (("demo", tmp_path), 2, "holds other things"),
        ):
            done = lab(*arguments)
            assert (done.returncode, cause in done.stderr) == (status, True), done.stderr
    assert [box.name for box in Boxes(archive).all()] == ["ward"] and not (tmp_path / "b.toml").exists()
