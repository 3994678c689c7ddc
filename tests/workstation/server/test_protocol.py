"""A learnt protocol's way from its report to the boxes, and back."""

import msgspec
import pytest
from msgspec.structs import replace

from device.outbox.approved import Approved, Shelf, digest_of
from device.outbox.link import WorkstationLink
from device.recording.protocol import load_protocol
from device.recording.reader import Recording
from device.recording.results import CHAIN
from device.service.approved import choose
from tests.support import released
from tests.support.approving import approve, hidden_fields, learnt_files, offer, roll_back
from tests.support.bedside import PASSED, Bedside
from tests.support.server_rig import some_setup
from tests.support.serving import PASSWORD, flip_a_byte, send, sign_in
from workstation.archive.access_log import read_access_log
from workstation.archive.approvals import Approvals
from workstation.custody.backup import back_up, restore
from workstation.learning.proposals import proposals
from workstation.server.users import Role, Users

NEWBORN = load_protocol("newborn")


@pytest.fixture
def admin(archive, anyone):
    Users(archive).set_password("admin", PASSWORD, Role.ADMINISTRATOR)
    assert sign_in(anyone, "admin").status_code == 303
    return anyone


def chosen(store, *, simulated=True):
    return choose(store.root, NEWBORN, replace(some_setup(), simulated=simulated))


def test_the_box_switches_between_screenings_and_a_roll_back_reaches_it(archive, admin, enrolment, tmp_path):
    def last_used():
        return Recording(box.store.path(box.store.ids()[-1])).header.setup.protocol

    with Bedside(tmp_path / "card") as box:
        digest = approve(admin, archive, "<i>ward</i>")
        box.begin()
        assert not send(box.store, enrolment).warnings
        assert Shelf(box.store.root).content(digest) and "protocol     newborn," in box.ask("status")
        assert box.finish() == PASSED and last_used() == NEWBORN
        assert f"<i>ward</i>, 35 dB nHL, approved as {digest[:8]}" in box.ask("status")
        assert "yet to switch" in admin.get("/boxes").text

        box.begin()
        send(box.store, enrolment)
        for page in (admin.get("/boxes").text, admin.get("/protocol").text):
            assert "&lt;i&gt;ward" in page and "<i>" not in page and 'tag done">approved' in page
        roll_back(admin)
        send(box.store, enrolment)
        assert box.finish() == PASSED and last_used() == proposals(archive)[0].protocol
        assert box.screen() == PASSED and last_used() == NEWBORN
        send(box.store, enrolment)
    assert "<bdi>newborn</bdi>" in admin.get("/boxes").text
    changes = [(one.user, one.what) for one in read_access_log(archive) if one.action == "changed"]
    assert changes == [
        ("admin", f"{did} protocol {digest[:8]}") for did in ("rolled back", "approved", "proposed")
    ]


def test_rolling_back_returns_to_the_approval_before_and_a_second_click_does_no_more(
    archive, admin, enrolment, store
):
    first, second = approve(admin, archive, "first"), approve(admin, archive, "second")
    send(store, enrolment)
    assert chosen(store).digest == second
    fields = roll_back(admin)
    assert admin.post("/protocol/roll-back", data=fields).status_code == 400
    send(store, enrolment)
    assert chosen(store).digest == first


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"settings": "[decision]\nalpha = 0.01"}, "decision.alpha"),
        ({"settings": "[decision]\nrefer_response_uv = 0.3"}, "decision.refer_response_uv"),
        ({"settings": "[stimulus]\nlevel_db_nhl = 45"}, "stimulus.level_db_nhl"),
        ({"simulated": True}, "simulated babies"),
    ],
)
def test_a_real_box_refuses_all_but_a_real_prior_and_keeps_the_old(
    archive, admin, enrolment, store, options, why
):
    good = approve(admin, archive, "good", simulated=False)
    approve(admin, archive, "bad", **{"simulated": False} | options)
    send(store, enrolment)
    choice = chosen(store, simulated=False)
    assert (choice.digest, choice.protocol.name) == (good, "good") and why in choice.refusal
    send(store, enrolment)
    assert f"Approved protocol {choice.refusal}".replace("'", "&#39;") in admin.get("/boxes").text


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        (f'"chain":{CHAIN}', '"chain":1', "signal chain 1"),
        ('"shipped_share":0.2', '"shipped_share":0.0', "shipped_share"),
        ('"name":', '"wiring_checks":false,"name":', "wiring_checks"),
        ("{", "[", "cannot read"),
    ],
)
def test_the_box_checks_chain_and_limits_for_itself(archive, admin, store, old, new, why):
    offer(admin, *learnt_files("site"))
    content = msgspec.json.encode(Approved(CHAIN, proposals(archive)[0].protocol))
    content = content.replace(old.encode(), new.encode(), 1)
    assert not Shelf(store.root).follow([digest_of(content)], lambda _: content)
    choice = chosen(store)
    assert choice.protocol == NEWBORN and why in choice.refusal


def test_one_that_is_half_fetched_or_rots_leaves_the_old_and_is_fetched_again(
    archive, admin, enrolment, store, monkeypatch
):
    first = approve(admin, archive, "first")
    send(store, enrolment)
    second, whole = approve(admin, archive, "second"), WorkstationLink.protocol
    with monkeypatch.context() as patched:
        patched.setattr(WorkstationLink, "protocol", lambda *given: whole(*given)[:500])
        assert "did not arrive whole" in send(store, enrolment).warnings[0]
    assert chosen(store).digest == first
    send(store, enrolment)
    assert chosen(store).digest == second
    flip_a_byte(store.root / "protocols" / f"{second}.protocol")
    assert chosen(store).digest == first and "damaged" in chosen(store).refusal
    flip_a_byte(archive.root / "protocols" / "approvals.json")
    assert not send(store, enrolment).stopped and Shelf(store.root).standing() == [first, second]
    flip_a_byte(archive.root / "protocols" / "approvals.json")
    send(store, enrolment)
    assert chosen(store).digest == second


def test_only_an_administrator_decides_and_only_a_box_fetches(archive, admin, reader, enrolment, store):
    Users(archive).set_role("audiologist", Role.AUDIOLOGIST)
    sign_in(reader)
    offer(admin, *learnt_files("site"))
    fields = hidden_fields(admin.get("/protocol"), "/protocol/approve")
    assert reader.get("/protocol").status_code == offer(reader, *learnt_files("x")).status_code == 403
    for action in ("approve", "roll-back"):
        assert reader.post(f"/protocol/{action}", data=fields).status_code == 403
    link = WorkstationLink(enrolment, store.box_id)
    assert link.protocol(fields["digest"]) is None  # not yet approved
    admin.post("/protocol/approve", data=fields)
    assert digest_of(link.protocol(fields["digest"])) == fields["digest"]
    link.close()
    assert admin.get(f"/api/v1/protocols/{fields['digest']}").status_code == 401


def test_a_report_vouches_for_one_file_only(lab, archive, admin, tmp_path):
    protocol, report = learnt_files("site")
    for files, why in [
        ((protocol + b"\n[decision]\nalpha = 0.1", report), "has been changed"),
        ((protocol, report.replace(b"1.5", b"9.5")), "is not as"),
        ((report, protocol), "is not as"),
        ((protocol, b""), "both files"),
    ]:
        answer = offer(admin, *files)
        assert answer.status_code == 400 and why in answer.text
    (tmp_path / "site.toml").write_bytes(protocol)
    command = ("propose", tmp_path / "site.toml", "--archive", archive.root)
    assert "site.report.json: missing" in lab(*command).stderr and not proposals(archive)
    (tmp_path / "site.report.json").write_bytes(report)
    assert lab(*command).returncode == 0 and not Approvals(archive).standing()
    assert "1.50 ×" in admin.get("/protocol").text


def test_a_restore_brings_back_approvals_but_not_one_rolled_back_since(archive, admin, tmp_path):
    first, second = approve(admin, archive, "first"), approve(admin, archive, "second")
    assert not back_up(archive, tmp_path / "backup").damaged
    assert Approvals(restore(tmp_path / "backup", tmp_path / "a").archive).for_boxes() == [first, second]
    roll_back(admin)
    restored = restore(tmp_path / "backup", tmp_path / "b").archive
    assert (
        Approvals(restored).for_boxes() == [first] and digest_of(Approvals(restored).content(first)) == first
    )
    assert proposals(restored) == proposals(archive)


def test_a_released_box_uploads_as_before(archive, admin, enrolment, tmp_path):
    approve(admin, archive, "site")
    (data := tmp_path / "old").mkdir()
    (data / "enrolment.toml").write_text(f'url = "{enrolment.url}"\ntoken = "{enrolment.token}"\n')
    upload = released.start(released.unpack(tmp_path / "release"), "device.cli", "upload", "--data", data)
    said, _ = upload.communicate()
    assert upload.returncode == 0, said
    assert not (data / "protocols").exists() and "until it is upgraded" in admin.get("/boxes").text
