"""The box's side, against the real server."""

import json
import shutil
import threading

import pytest
from msgspec.structs import replace

from device.common.locks import locked
from device.outbox.enrolment import Enrolment, check_url, load_enrolment
from device.outbox.link import RetryPolicy
from device.outbox.queue import Outbox, prune, status
from device.outbox.upload import upload
from device.storage.store import Store
from tests.support.environment import ROOT
from tests.support.relay import Relay, Reply
from tests.support.server_rig import audit, digests, digests_on, enrol, fabricate, some_setup
from tests.support.serving import ALWAYS_FULL, BRISK, flip_a_byte, receipt_for, send, serving
from wavefive_base.errors import InputError
from workstation.archive import intake
from workstation.archive.boxes import Boxes
from workstation.archive.layout import Archive


def watched(server, puts, meddle=lambda exchange: False):
    """A relay that notes each PUT as (sequence, file), and cuts those that `meddle` picks."""

    def handle(exchange):
        if exchange.method == "PUT":
            *_, recording, name = exchange.path.split("/")
            puts.append((int(recording[:6]), name))
        return None if meddle(exchange) else exchange.forward(server.address)

    return Relay(handle)


def test_results_go_first_and_a_second_pass_sends_nothing(archive, store, server, enrolment):
    for _ in range(3):
        fabricate(store, 2)
    puts = []
    with watched(server, puts) as relay:
        tally = send(store, replace(enrolment, url=relay.url))
        assert puts[:6] == [(n, name) for n in (1, 2, 3) for name in ("header.json", "result.json")]
        assert (tally.results, tally.blocks, tally.delivered, tally.problems) == (3, 6, 3, {})
        puts.clear()
        send(store, replace(enrolment, url=relay.url))
    assert puts == []
    assert audit(archive, digests_on(store)) == []


def test_a_result_made_during_a_pass_overtakes_the_backlog(store, server, enrolment):
    fabricate(store, 1), fabricate(store, 1)
    puts = []

    def screen_another(_):
        if puts[-1:] == [(1, "block-000000.npz")]:
            fabricate(store, 1)

    with watched(server, puts, screen_another) as relay:
        assert send(store, replace(enrolment, url=relay.url)).delivered == 3
    assert puts.index((3, "result.json")) < puts.index((2, "block-000000.npz"))


def test_a_broken_pass_resumes_with_the_blocks_still_missing(archive, store, server, enrolment):
    fabricate(store, 4)
    puts = []
    with watched(server, puts, lambda _: (1, "block-000002.npz") in puts) as relay:
        assert "cannot reach" in send(store, replace(enrolment, url=relay.url)).stopped
    now = status(store)
    assert (now.waiting, now.results_waiting, now.delivered) == (1, 0, 0)
    puts = []
    with watched(server, puts) as relay:
        send(store, replace(enrolment, url=relay.url))
    assert [name for _, name in puts if "block" in name] == ["block-000002.npz", "block-000003.npz"]
    assert audit(archive, digests_on(store)) == []


NOT_RECEIPTS = {
    "401": lambda _: Reply(401),
    "portal": lambda _: Reply(200, b"<h1>Guest Wi-Fi</h1>"),
    "empty": lambda _: Reply(204),
    "json": lambda _: Reply(200, b'{"ok": true}'),
    "echo": lambda asked: Reply(200, asked.body),
    "endless": lambda _: Reply(200, b" " * 2_000_000),
    "redirect": lambda asked: Reply(307, receipt_for(asked), location="/elsewhere"),
    "accepted only": lambda asked: Reply(202, receipt_for(asked)),
    "other bytes": lambda asked: Reply(201, receipt_for(asked, sha256="0" * 64)),
    "other size": lambda asked: Reply(201, receipt_for(asked, size=1)),
    "other recording": lambda asked: Reply(201, receipt_for(asked, recording="000009-000000000000")),
}


@pytest.mark.parametrize("answer", NOT_RECEIPTS)
def test_nothing_but_a_receipt_for_the_same_bytes_counts(store, answer):
    folder, paths = fabricate(store, 1), []

    def handle(exchange):
        paths.append(exchange.path)
        welcome = Reply(200, json.dumps({"box_id": store.box_id, "name": "ward"}).encode())
        return welcome if exchange.method == "POST" else NOT_RECEIPTS[answer](exchange)

    with Relay(handle) as relay:
        tally = send(store, Enrolment(url=relay.url, token="t" * 43), keep_free_bytes=ALWAYS_FULL)
    assert list(tally.problems) == [folder.name]
    assert status(store).results_waiting == 1
    assert folder.exists() and "/elsewhere" not in paths


def test_a_portal_is_named_and_given_no_recording(store):
    fabricate(store, 1)
    methods = []
    with Relay(lambda asked: methods.append(asked.method) or Reply(200, b"<h1>Wi-Fi</h1>")) as relay:
        assert "sign-in page" in send(store, Enrolment(url=relay.url, token="t" * 43)).stopped
    assert methods == ["POST"] * BRISK.attempts
    assert "sign-in page" in "".join(status(store).lines())


def test_a_silent_workstation_times_out(store):
    fabricate(store, 1)
    released = threading.Event()
    with Relay(lambda _: released.wait(60) and None) as relay:
        impatient = RetryPolicy(attempts=1, silence_s=0.05)
        tally = send(store, Enrolment(url=relay.url, token="t" * 43), retries=impatient)
        released.set()
    assert "timed out" in tally.stopped


def test_back_off_is_jittered_doubles_and_is_capped():
    for n_failed, limit_s in ((1, 1), (2, 2), (4, 8), (20, 30)):
        waits_s = [RetryPolicy().wait_s(n_failed) for _ in range(500)]
        assert 0 <= min(waits_s) < 0.2 * limit_s and 0.8 * limit_s < max(waits_s) <= limit_s


@pytest.mark.parametrize("harm", [flip_a_byte, lambda path: path.unlink()])
@pytest.mark.parametrize("name", ["block-000001.npz", "result.json", "header.json"])
def test_one_bad_file_holds_up_nothing_else_and_is_never_pruned(archive, store, enrolment, name, harm):
    bad, good = fabricate(store, 3), fabricate(store, 1)
    sound, good_files = digests(bad), digests(good)
    harm(bad / name)
    tally = send(store, enrolment, keep_free_bytes=ALWAYS_FULL)
    assert store.ids() == [bad.name]
    assert digests(archive.recording(good.name)) == good_files
    assert f"{name} on the card" in tally.problems[bad.name] == status(store).problems[bad.name]
    assert Boxes(archive).contact(store.box_id).hello.stuck == 1
    if name != "header.json":
        assert digests(archive.recording(bad.name)) == {k: v for k, v in sound.items() if k != name}


def test_blocks_that_the_network_always_cuts_hold_up_nothing_else(archive, store, server, enrolment):
    first, _ = fabricate(store, 6), fabricate(store, 1)
    cursed = [f"{first.name}/block-00000{i}.npz" for i in range(5)]
    with watched(server, [], lambda asked: asked.path.endswith(tuple(cursed))) as relay:
        tally = send(store, replace(enrolment, url=relay.url))
    assert (tally.blocks, tally.delivered, tally.stopped) == (2, 1, None)
    assert "and 4 more" in tally.problems[first.name]
    assert send(store, enrolment).blocks == 5
    assert status(store).problems == {}


def test_a_recording_in_progress_is_left_alone(archive, store, enrolment):
    with store.begin(some_setup()):
        assert send(store, enrolment, keep_free_bytes=ALWAYS_FULL).delivered == 0
    assert (archive.ids(), len(store.ids())) == ([], 1)


def test_a_full_workstation_still_takes_results(archive, store, enrolment, monkeypatch):
    fabricate(store, 1), fabricate(store, 1)
    usage = shutil.disk_usage(archive.root)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=intake.RESERVE_BYTES))
    tally = send(store, enrolment, keep_free_bytes=ALWAYS_FULL)
    assert (tally.results, tally.blocks, len(store.ids())) == (2, 0, 2)
    assert "disk is full" in tally.stopped


def test_pruning_takes_the_oldest_acknowledged_and_stops_when_there_is_room(store, enrolment, monkeypatch):
    names = [fabricate(store, 1).name for _ in range(4)]
    send(store, enrolment)
    Outbox(store).forget(names[0])
    names.append(fabricate(store, 1).name)
    monkeypatch.setattr(store, "free_bytes", lambda: 5 - len(store.ids()))
    assert prune(store, 0) == []
    assert prune(store, 2) == names[1:3]
    assert prune(store, 100) == names[3:4]
    assert store.ids() == [names[0], names[4]]
    assert len(store.recent(10)) == 5


def test_a_mark_that_is_damaged_or_for_other_bytes_prunes_nothing(store, enrolment):
    first, second = fabricate(store, 1), fabricate(store, 1)
    send(store, enrolment)
    outbox = Outbox(store)
    flip_a_byte(outbox.path(first.name))
    outbox.set_mark(replace(outbox.mark(second.name), result_sha256="0" * 64))
    assert prune(store, ALWAYS_FULL) == []
    tally = send(store, enrolment)
    assert (tally.delivered, tally.bytes) == (1, 0)


def test_moving_to_another_workstation_half_way_loses_nothing(tmp_path, store, server, enrolment):
    fabricate(store, 1), fabricate(store, 2)
    with watched(server, [], lambda asked: asked.path.endswith("block-000001.npz")) as relay:
        assert send(store, replace(enrolment, url=relay.url)).delivered == 1
    other = Archive.open_or_create(tmp_path / "other")
    with serving(other) as second:
        moved = enrol(other, "ward", second.url)
        assert send(store, moved).blocks == 3
        assert send(store, moved, again=True).blocks == 0
    assert audit(other, digests_on(store)) == []


def test_only_the_pinned_certificate_is_accepted(tmp_path, archive, store, monkeypatch):
    fabricate(store, 1)
    impostor = Archive.open_or_create(tmp_path / "impostor")
    with serving(impostor, use_tls=True) as wrong:
        pinned = enrol(archive, "ward", wrong.url)
        Boxes(impostor).enrol("ward", pinned.token)  # it would take the upload, and the system trusts it
        monkeypatch.setenv("SSL_CERT_FILE", str(impostor.access / "tls.pem"))
        assert "pinned certificate" in send(store, pinned).stopped
    assert impostor.ids() == [] and Boxes(impostor).contact(store.box_id) is None
    with serving(archive, use_tls=True) as right:
        assert send(store, replace(pinned, url=right.url)).delivered == 1


def test_a_proxy_in_the_environment_is_not_used(store, enrolment, monkeypatch):
    fabricate(store, 1)
    with Relay(lambda _: Reply(502)) as proxy:
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, proxy.url)
        monkeypatch.setenv("no_proxy", "")
        assert send(store, enrolment).delivered == 1


def test_one_pass_at_a_time(archive, store, enrolment):
    fabricate(store, 1)
    Outbox(store).folder.mkdir()
    with locked(Outbox(store).folder):
        assert upload(store, enrolment) is None
    assert archive.ids() == []


@pytest.mark.parametrize(
    "url",
    [
        "http://lab.invalid:8750",
        "http://127.0.0.1.lab.invalid",
        "https://user:secret@lab.invalid",
        "https://lab.invalid/path",
        "https://lab.invalid:99999",
        'https://lab"invalid',
        "https://[::1",
        "lab.invalid:8750",
        "",
    ],
)
def test_unsafe_addresses_are_refused_from_their_text(url):
    with pytest.raises(InputError):
        check_url(url)


def test_an_enrolment_file_survives_windows_and_names_its_faults(tmp_path, archive):
    path, made = tmp_path / "enrolment.toml", enrol(archive, "ward", "https://127.0.0.1:1")
    path.write_bytes(made.to_toml().replace("\n", "\r\n").encode("utf-8-sig"))
    assert load_enrolment(path) == made
    for old, new, cause in (
        ("format = 1", "format = 2", "upgrade"),
        ("BEGIN", "begin", "certificate"),
        (made.token, "short", "token"),
    ):
        path.write_text(made.to_toml().replace(old, new))
        with pytest.raises(InputError, match=cause):
            load_enrolment(path)


def test_the_commands_from_enrolment_to_revocation(box, lab, archive, store, server):
    fabricate(store, 2, subject="Baby-Doe")
    unenrolled = box("upload", "--data", store.root)
    assert unenrolled.returncode == 2 and "wavefive-lab enrol" in unenrolled.stderr
    file = store.root / "enrolment.toml"
    enrolled = lab("enrol", "ward 2", "--archive", archive.root, "-o", file)
    unit = (ROOT / "systemd" / "wavefive-upload.service").read_text()
    assert enrolled.returncode == 0 and unit.partition("--enrolment ")[2].split()[0] in enrolled.stdout
    assert file.stat().st_mode & 0o077 == 0
    assert json.loads(box("upload", "--data", store.root, "--status", "--json").stdout)["waiting"] == 1
    done = box("upload", "--data", store.root, "--json")
    said = json.loads(done.stdout)
    assert (done.returncode, said["results"], said["blocks"], said["waiting"]) == (0, 1, 2, 0)

    fabricate(store, 1, subject="Baby-Doe")
    assert lab("revoke", "Ward 2", "--archive", archive.root).returncode == 0
    refused = box("upload", "--data", store.root)
    assert refused.returncode == 1 and "revoked" in refused.stderr
    assert "Baby-Doe" not in refused.stdout + refused.stderr
    assert lab("enrol", "ward 2", "--archive", archive.root, "-o", file, "--replace").returncode == 0
    assert box("upload", "--data", store.root, "--keep-free", 10**9).returncode == 0
    assert Store(store.root).ids() == [] and len(archive.ids()) == 2
