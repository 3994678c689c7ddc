"""`send` by HL7, against hl7apy's MLLP server."""

import json
import random
import shutil
import socket
import ssl
import time
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.hospital import FAULTS, Hospital, owed_chart
from tests.support.ward import FIRST_UNIX_S, Ward
from workstation.archive.access_log import read_access_log
from workstation.archive.corrections import Confirm, Doubt, Identify, Redate, Void
from workstation.archive.layout import RESTORED, Restored, write_record
from workstation.archive.reviews import add_review
from workstation.hospital.link import Destination, Refused
from workstation.hospital.mllp import MllpLink, acknowledges
from workstation.hospital.send import Sender
from workstation.hospital.state import forget, ledger_path, screening_state, sending_state
from workstation.server.tls import key_file


@pytest.fixture
def ward(tmp_path):
    return Ward(tmp_path / "ward")


def send(ward, hospital, retries=0, **how):
    return Sender(ward.archive, Destination(hospital.url), retry_waits_s=(0,) * retries).run(**how)


def news(ward, hospital):
    before = len(hospital.received)
    assert send(ward, hospital).waiting == 0
    return [(one.identifier, one.status) for one in hospital.received[before:]]


def test_corrections_go_as_such(ward):
    name = ward.screen("MRN-1")
    with Hospital(strict=True) as hospital:
        assert news(ward, hospital) == [("MRN-1", "F")]
        assert news(ward, hospital) == []
        ward.correct(name, Redate(FIRST_UNIX_S))
        assert news(ward, hospital) == [("MRN-1", "C")]
        assert hospital.received[-1].date == "20250615150640+0000"
        add_review(ward.archive, name, "nurse", reviewed=True, note="wrong baby")
        assert news(ward, hospital) == [("MRN-1", "W")]
        assert "Pass" not in hospital.received[-1].text and "PASS" not in hospital.received[-1].text
        ward.correct(name, Confirm((Doubt.NOTED,)))
        assert news(ward, hospital) == [("MRN-1", "C")]
        ward.correct(name, Identify("MRN-2"))
        assert news(ward, hospital) == [("MRN-1", "W"), ("MRN-2", "C")]
        ward.correct(name, Void())
        assert news(ward, hospital) == [("MRN-2", "W")]
        assert hospital.chart() == {}
    assert len(list(read_access_log(ward.archive, "offered to mllp"))) == 7
    assert "voided; the report was withdrawn" in screening_state(ward.archive, name)[0]


def test_what_is_withheld_says_why(ward, lab):
    reasons = {
        ward.screen("A", simulated=True): "simulated",
        ward.screen("B", control=True): "a control run, which is not a hearing screen",
        ward.screen("C", date_trusted=False): "no trusted date",
        ward.screen(None): "no identifier",
        (noted := ward.screen("D")): "doubtful: a note questions it",
    }
    add_review(ward.archive, noted, "nurse", reviewed=False, note="Wrong baby!")
    ward.screen("E")
    assert sending_state(ward.archive) is None
    with Hospital() as hospital:
        arguments = ("send", "--archive", ward.archive.root, "--to", hospital.url)
        assert "Would send: 1 new" in lab(*arguments, "--dry-run").stdout and not hospital.received
        said = json.loads(lab(*arguments, "--json").stdout)
    assert {one["recording"]: one["reason"] for one in said["withheld"]} == reasons
    assert [one.identifier for one in hospital.received] == ["E"]
    assert "3 withheld" in sending_state(ward.archive).warnings[0]


@pytest.mark.parametrize("fault", ["lose message", "lose answer", "mismatch", "babble"])
def test_an_unanswered_message_is_repeated_as_it_was(ward, fault):
    name = ward.screen("A", "REFER")
    with Hospital() as hospital:
        hospital.faults += [fault] * 3
        assert send(ward, hospital, retries=1).waiting == 1
        assert send(ward, hospital, retries=1).waiting == 0
    assert len(hospital.received) == 4 and len({one.control_id for one in hospital.received}) == 1
    assert hospital.chart() == {("A", name): {"left": "REFER", "right": "PASS"}}


@pytest.mark.parametrize("fault", ["refuse", "lose message"])
def test_messages_that_always_fail_block_no_others(ward, fault):
    for subject in ("bad-1", "bad-2", "bad-3", "bad-4", "good"):
        ward.screen(subject)
    with Hospital() as hospital:
        hospital.fault_for = lambda message: fault if "bad" in message.identifier else None
        send(ward, hospital)
        assert send(ward, hospital).waiting == 4
        assert [identifier for identifier, _ in hospital.chart()] == ["good"]
        assert send(ward, hospital, rest_failed=True).failed == []
        hospital.fault_for = lambda message: None
        assert {status for _, status in news(ward, hospital)} == {"F"}
    assert hospital.chart() == owed_chart(ward.register)


def test_a_refused_message_can_be_dismissed_until_it_says_something_else(ward, lab):
    bad, good = ward.screen("bad"), ward.screen("good")
    with Hospital() as hospital:
        hospital.fault_for = lambda message: "refuse" if message.identifier == "bad" else None
        dismiss = ("send", "--archive", ward.archive.root, "--to", hospital.url, "--dismiss", bad)
        assert send(ward, hospital).waiting == 1
        assert lab(*dismiss, "--dismiss", good).returncode == 2
        assert lab(*dismiss, "--dry-run").returncode == 0 and sending_state(ward.archive).warnings
        assert lab(*dismiss).returncode == 0 and not sending_state(ward.archive).warnings
        ward.register.index.rebuild()
        assert news(ward, hospital) == [] and "dismissed" in screening_state(ward.archive, bad)[0]
        ward.correct(bad, Identify("better"))
        assert news(ward, hospital) == [("better", "F")]
    assert [one.recordings for one in read_access_log(ward.archive, "gave up")] == [(bad,)]


def test_a_refused_withdrawal_does_not_keep_a_refer_from_the_right_baby(ward):
    name = ward.screen("A", "REFER")
    with Hospital(by_order=True) as hospital:
        send(ward, hospital)
        ward.correct(name, Identify("B"))
        hospital.fault_for = lambda message: "refuse" if message.status == "W" else None
        assert len(send(ward, hospital).sent) == 1 and send(ward, hospital).sent == []
        assert list(hospital.chart()) == [("B", name)]
        hospital.fault_for = lambda message: None
        assert news(ward, hospital) == [("A", "W"), ("B", "C")]


def test_a_silent_or_absent_receiver_loses_nothing(ward):
    ward.screen("A")
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        destination = Destination(f"mllp://127.0.0.1:{mute.getsockname()[1]}", timeout_s=0.2)
        sender = Sender(ward.archive, destination, name="ehr", retry_waits_s=())
        assert "cannot connect" in sender.run().problem
        mute.listen()
        assert "timed out" in sender.run().failed[0].reason
    with Hospital() as hospital:
        assert Sender(ward.archive, Destination(hospital.url), name="ehr").run().waiting == 0
    assert len(hospital.chart()) == 1


def test_tls_is_checked_both_ways(ward, tmp_path):
    ward.screen("A")
    theirs, stranger = key_file(ward.archive), key_file(Ward(tmp_path / "other").archive)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(theirs)
    with Hospital(tls=context) as hospital:
        for ca in (None, stranger):
            assert "certificate" in Sender(ward.archive, Destination(hospital.url, ca=ca)).run().problem
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(cadata=certificate_for_a_client(tmp_path / "client.pem"))
        assert Sender(ward.archive, Destination(hospital.url, ca=theirs), retry_waits_s=()).run().waiting
        assert not hospital.received
        ours = Destination(hospital.url, ca=theirs, certificate=tmp_path / "client.pem")
        assert Sender(ward.archive, ours).run().waiting == 0
    assert len(hospital.chart()) == 1


def certificate_for_a_client(path):
    from datetime import datetime

    from cryptography import x509
    from cryptography.hazmat.primitives import serialization as s
    from cryptography.hazmat.primitives.asymmetric import ed25519

    key, name = ed25519.Ed25519PrivateKey.generate(), x509.Name.from_rfc4514_string("CN=ward")
    builder = x509.CertificateBuilder(
        name, name, key.public_key(), 1, datetime(2000, 1, 1), datetime(2999, 1, 1)
    )
    pem = builder.sign(key, None).public_bytes(s.Encoding.PEM)
    path.write_bytes(key.private_bytes(s.Encoding.PEM, s.PrivateFormat.PKCS8, s.NoEncryption()) + pem)
    return pem.decode()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "--to"),
        (("--to", "127.0.0.1:1"), "mllps://HOST:PORT"),
        (("--to", "mllp://127.0.0.1"), "mllps://HOST:PORT"),
        (("--to", "mllp://127.0.0.1:99999"), "mllps://HOST:PORT"),
        (("--to", "https://me:secret@127.0.0.1:1"), "no password"),
        (("--to", "mllp://hospital.invalid:1"), "in the clear"),
        (("--to", "mllps://127.0.0.1:1", "--ca", "nowhere.pem"), "nowhere.pem"),
    ],
)
def test_bad_destinations_are_named(ward, lab, arguments, words):
    done = lab("send", "--archive", ward.archive.root, "--dry-run", *arguments)
    assert done.returncode == 2 and words in done.stderr and "secret" not in done.stderr


@given(st.binary(max_size=40), st.sampled_from("|#"), st.sampled_from(["\r", "\n", "\r\n"]))
def test_only_its_own_positive_answer_acknowledges_a_message(noise, bar, end):
    def answer(code, control_id):
        return f"MSH|^~\\&|X{end}MSA|{code}|{control_id}{end}".replace("|", bar).encode() + noise

    assert acknowledges(answer("AA", "7"), "7") and acknowledges(answer("CA", "7"), "7")
    assert not any(
        acknowledges(one, "7") for one in (noise, b"MSH" + noise, answer("AA", ""), answer("AE", "8"))
    )
    with pytest.raises(Refused):
        acknowledges(answer("AR", ""), "7")


def test_a_restored_archive_withdraws_what_it_does_not_remember_sending(ward, lab, tmp_path):
    voided, kept = ward.screen("A"), ward.screen("B")
    assert lab("backup", tmp_path / "copy", "--archive", ward.archive.root).returncode == 0
    with Hospital() as hospital:
        send(ward, hospital)
        shutil.rmtree(ward.archive.root)
        assert lab("restore", tmp_path / "copy", "--archive", ward.archive.root).returncode == 0
        ward.correct(voided, Void())
        assert news(ward, hospital) == [("A", "W"), ("B", "C")]
    assert list(hospital.chart()) == [("B", kept)]


def test_an_erased_baby_is_in_no_byte_of_the_ledger(ward):
    own, moved = ward.screen("ERASE-ME"), ward.screen("ERASE-ME")
    with Hospital() as hospital:
        hospital.faults.append("refuse")
        send(ward, hospital)
        ward.correct(moved, Identify("B"))
    assert b"ERASE-ME" in ledger_path(ward.archive).read_bytes()
    forget(ward.archive, {own}, "ERASE-ME".__eq__)
    assert not any(b"ERASE-ME" in path.read_bytes() for path in ledger_path(ward.archive).parent.iterdir())


class Killed(BaseException):
    pass


@pytest.mark.parametrize(("seed", "by_order"), [(1, False), (2, True)])
def test_the_hospital_ends_up_right_through_faults_kills_and_restores(ward, monkeypatch, seed, by_order):
    chance, root, deliver = random.Random(seed), ward.archive.root, MllpLink.deliver
    names, backups, kill_rate = [ward.screen("baby-0")], [], 0.1

    def mortal(*arguments):
        if chance.random() < kill_rate:
            raise Killed
        deliver(*arguments)
        if chance.random() < kill_rate:
            raise Killed

    monkeypatch.setattr(MllpLink, "deliver", mortal)
    with Hospital(by_order=by_order) as hospital:
        hospital.fault_for = lambda message: chance.choice(FAULTS) if chance.random() < 0.3 else None
        for step in range(30):
            baby = f"{chance.choice(['baby', 'BABY'])}-{chance.randrange(3)}"
            if step % 6 == 0:
                names.append(ward.screen(baby, chance.choice(["PASS", "REFER"]), box=step % 4))
            changes = [Identify(baby), Void(), Void(False), Redate(FIRST_UNIX_S + step)]
            ward.correct(chance.choice(names), chance.choice(changes))
            if step % 4 == 0:
                backups.append(ledger_path(ward.archive).exists() and ledger_path(ward.archive).read_bytes())
            if step % 10 == 9:
                shutil.rmtree(root / "hospital")
                if old := chance.choice(backups):
                    (root / "hospital").mkdir()
                    ledger_path(ward.archive).write_bytes(old)
                write_record(root / RESTORED, Restored(1, time.time(), None))
            with suppress(Killed):
                send(ward, hospital)
        hospital.fault_for, kill_rate = lambda message: None, 0
        news(ward, hospital)
        assert news(ward, hospital) == []
    assert hospital.chart() == owed_chart(ward.register) != {}
    for one in hospital.reports.values():
        started = time.gmtime(ward.register.screening(one.recording)[0].row.started)
        assert one.date == time.strftime("%Y%m%d%H%M%S+0000", started)
