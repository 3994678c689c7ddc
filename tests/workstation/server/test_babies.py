"""The pages about babies, over HTTP: roles, the access log, corrections and refusals."""

import html
import re
import shutil
from datetime import datetime
from functools import partial

import pytest

from device.storage.store import Store
from tests.golden.replays import HERE
from tests.support.babies import CLINIC, WARD, days_ago, screen
from tests.support.hospital import Hospital
from tests.support.server_rig import copy_onto, fabricate
from tests.support.serving import PASSWORD, USER, client_of, send, sign_in
from workstation.archive.access_log import read_access_log
from workstation.archive.cards import import_recordings
from workstation.archive.layout import Archive
from workstation.archive.reviews import add_review, read_reviews
from workstation.archive.worker import Worker
from workstation.hospital.link import Destination
from workstation.hospital.send import Sender
from workstation.programme.records import Details, Diagnosis, Hearing
from workstation.programme.register import Register
from workstation.server.app import PAGES
from workstation.server.users import Role, Users

MARKUP = "<img src=x>{{7*7}}"


def words(answer):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", answer.text)).split())


@pytest.mark.parametrize("role", list(Role))
def test_each_role_can_do_its_own_and_no_more(lab, archive, server, role):
    named, nameless, clearing = (screen(archive, *one) for one in (("A", "RP"), (None, "PP"), (None, "PP")))
    baby = f"/babies/{Register(archive).find('A').id}"
    add_review(archive, doubted := screen(archive, None, "PP"), "nurse", reviewed=False, note="Wrong baby?")
    deaf = Register(archive).enter("D", "someone", Diagnosis(days_ago(1), Hearing.MIXED, Hearing.MIXED))
    Users(archive).set_password("someone", PASSWORD)
    assert role in lab("role", "someone", role, "--archive", archive.root).stdout
    diagnosis = {"day": days_ago(1), "left": "normal", "right": "normal"}
    needs = {
        "screener": [
            *(
                (path, None)
                for path in ("/", "/babies", baby, "/recordings", f"/recordings/{named}", "/boxes")
            ),
            (f"{baby}/appointment", {"day": days_ago(-3), "purpose": "screening"}),
            (f"/recordings/{named}/review", {"action": "note", "note": "Restless."}),
            (f"/recordings/{nameless}/corrections/identifier", {"identifier": "B", "why": "cot card"}),
        ],
        "audiologist": [
            *((path, None) for path in ("/figures", "/births", "/babies.csv", "/worklist.csv")),
            (f"/recordings/{clearing}/corrections/identifier", {"identifier": "A", "why": "cot card"}),
            (f"/recordings/{doubted}/corrections/identifier", {"identifier": "E", "why": "cot card"}),
            (f"/babies/{deaf}/closure", {"reason": "declined", "note": "By phone."}),
            (f"{baby}/closure", {"reason": "moved", "note": "Handed over."}),
            (f"{baby}/diagnosis", diagnosis),
            (f"/recordings/{named}/review", {"action": "done"}),
            (f"/recordings/{named}/corrections/void", {"why": "wrong cot"}),
            (f"/recordings/{named}/corrections/identifier", {"identifier": "C", "why": "typo"}),
        ],
        "administrator": [("/settings", None), ("/access-log", None), ("/settings", {"screen_by_months": 2})],
    }
    with client_of(server) as client:
        sign_in(client, "someone")
        for needed, requests in needs.items():
            for path, form in requests:
                answer = client.post(path, data=form) if form else client.get(path)
                assert answer.status_code == ((303 if form else 200) if role.covers(needed) else 403), path


def test_new_users_are_audiologists_but_the_first_and_keep_their_role(archive):
    users = Users(archive)
    for name, role in (("first", None), ("second", None), ("third", Role.SCREENER), ("third", None)):
        users.set_password(name, PASSWORD, role)
    assert [one.role for one in users.all().values()] == ["administrator", "audiologist", "screener"]


def test_a_user_of_the_first_release_keeps_every_right(tmp_path):
    released = Archive(shutil.copytree(HERE / "archive1", tmp_path / "archive"))
    assert [one.role for one in Users(released).all().values()] == ["administrator"]
    statuses = [(one.identifier, one.status) for one in Register(released).babies(simulated=True)]
    assert statuses == [("GOLDEN-2", "needs rescreen"), ("00123", "passed")]


def test_a_control_run_that_passes_flags_its_box_until_it_is_reviewed(archive, reader):
    screen(archive, None, "RR", control=True, box=CLINIC)
    name = screen(archive, None, "RP", control=True)
    assert f"Boxes to look at: {WARD} . See why" in words(reader.get("/"))
    reader.post(f"/recordings/{name}/review", data={"action": "done"})
    assert "Boxes to look at" not in reader.get("/").text


def test_the_boxes_page_tells_of_a_gap_and_of_a_cloned_card(tmp_path, archive, store, enrolment, reader):
    _, lost, _ = (fabricate(store).name for _ in range(3))
    import_recordings(archive, [store.path(name) for name in store.ids() if name != lost])
    assert "The archive lacks 1 result (number 2)" in words(reader.get("/boxes"))
    send(store, enrolment)
    assert 'role="alert"' not in reader.get("/boxes").text
    for one in (store, Store(shutil.copytree(store.root, tmp_path / "clone"))):
        fabricate(one), send(one, enrolment)
    assert "ward : Two boxes go by this id" in words(reader.get("/boxes"))
    assert "Boxes to look at: ward" in words(reader.get("/"))


def test_the_pages_name_what_has_not_reached_the_hospital(archive, reader):
    refused, undated = screen(archive, "A", "RR"), screen(archive, "B", "RR", date_trusted=False)
    assert "hospital" not in words(reader.get("/boxes")) + words(reader.get("/"))
    with Hospital() as hospital:
        hospital.faults.append("refuse")
        Sender(archive, Destination(hospital.url)).run()
    assert "1 refused, 1 withheld. See which" in words(reader.get("/"))
    said = words(reader.get("/boxes"))
    assert f"{refused} refused" in said and f"{undated} withheld: no trusted date" in said


def test_an_older_diagnosis_does_not_replace_a_later_one(archive, reader):
    baby = Register(archive).enter("A", "someone", Diagnosis(days_ago(1), Hearing.MIXED, Hearing.MIXED))
    form = {"day": days_ago(9), "left": "normal", "right": "normal"}
    assert "withdraw that first" in reader.post(f"/babies/{baby}/diagnosis", data=form).text
    assert Register(archive).babies()[0].open


def test_every_page_form_and_download_needs_a_user(archive, anyone):
    name = screen(archive, "MRN-77", "RP")
    values = {"recording_id": name, "baby_id": Register(archive).find("MRN-77").id, "what": "note"}
    routes = [route for page in PAGES for route in page.router.routes]
    assert len(routes) > 20
    for route in routes:
        (method,) = route.methods
        answer = anyone.request(method, route.path.format(**values, ear="left", kind="raw"))
        assert answer.status_code == 401 or answer.headers["location"].startswith("/login"), route.path


def test_an_old_list_of_users_revives_nobody(archive):
    Users(archive).set_password("leaver", PASSWORD)
    old = (archive.access / "users.json").read_bytes()
    Users(archive).remove("leaver")
    (archive.access / "users.json").write_bytes(old)
    assert Users(archive).check("leaver", PASSWORD) is None


def test_the_log_tells_who_saw_changed_and_exported_but_spells_no_baby(archive, reader):
    screen(archive, "MRN-77", "RP")
    baby = Register(archive).find("MRN-77").id
    reader.get("/babies", params={"q": "MRN-77"})
    reader.post(f"/babies/{baby}/note", data={"note": "Rang about MRN-77."})
    reader.get("/babies.csv")
    entries = [(one.user, one.action) for one in read_access_log(archive, baby)]
    assert entries == [(USER, "exported"), (USER, "changed"), (USER, "saw")]
    assert all("MRN-77" not in path.read_text() for path in (archive.root / "access-log").iterdir())
    assert "changed baby: note MRN-77" in words(reader.get(f"/access-log?baby={baby}"))


def test_a_late_note_survives_a_wrong_password_but_another_sites_is_not_held(archive, reader, anyone):
    path, form = (
        f"/recordings/{(name := screen(archive, 'A', 'RP'))}/review",
        {"action": "note", "note": MARKUP},
    )
    assert "7*7" not in anyone.post(path, data=form, headers={"Origin": "http://127.0.0.1:1"}).text
    answer = anyone.post(path, data=form)
    for password in ("a wrong password", PASSWORD):
        assert answer.status_code == 401 and MARKUP not in answer.text and not read_reviews(archive, name)
        held = {
            key: html.unescape(value)
            for key, value in re.findall(r'"hidden" name="(\w+)" value="(.*?)"', answer.text)
        }
        answer = anyone.post(
            "/login", data=held | {"username": USER, "password": password}, follow_redirects=True
        )
    assert [(one.user, one.note) for one in read_reviews(archive, name)] == [(USER, MARKUP)]


def test_the_report_tells_the_true_attempt_and_one_ear_is_not_green(archive, store, screened, reader):
    for ago in (3, 2):
        screen(archive, "MRN-1", "RR", ago=ago, simulated=True)
    store.clock.set(datetime.now().astimezone())
    import_recordings(archive, [folder := copy_onto(store, screened, subject="mrn-1")])
    said = words(reader.get(f"/recordings/{folder.name}/report"))
    assert "attempt 3" in said and "Needs diagnosis" in said
    page = reader.get(f"/recordings/{screen(archive, 'B', 'P-')}")
    assert "PASS, left ear only" in page.text and "badge pass" not in page.text
    assert "Only the left ear has passed" in reader.get("/").text


def test_a_peak_marker_can_be_moved_and_removed(archive, store, screened, reader):
    import_recordings(archive, [folder := copy_onto(store, screened, subject="A")])
    Worker(archive).step()
    page = f"/recordings/{folder.name}"

    def move(latency_ms):
        form = {"ear": "right", "wave": "V", "latency_ms": latency_ms, "why": "the later peak"}
        return reader.post(f"{page}/corrections/peak", data=form).status_code

    assert [move(one) for one in ("99", "nan", "soon", "9.25")] == [400, 400, 400, 303]
    assert "V 9.25 ms, marked by hand" in words(reader.get(f"{page}/report"))
    assert move("") == 303 and "V removed by hand" in words(reader.get(page))


def test_a_refused_form_says_why_and_gives_the_note_back(archive, reader):
    screen(archive, "A", "RP")
    baby = "/babies/" + Register(archive).enter("A", "someone", Details(born=days_ago(20)))
    found = {"day": days_ago(1), "left": "normal", "right": "normal"}
    for what, form, why in (
        ("diagnosis", found | {"day": days_ago(30)}, "between the birth and today"),
        ("diagnosis", found | {"day": "31/01/2026"}, '"day" is not a value'),
        ("diagnosis", found | {"left": ""}, '"left" is missing'),
        ("diagnosis", found | {"attempts": 0}, "changed while the page was open"),
        ("closure", {"reason": "entered in error"}, "has screenings"),
        ("attendance", {"outcome": "missed"}, "no appointment"),
        ("withdrawal", {"entry": 7}, "no such entry"),
        ("details", {"gestation_weeks": 4}, "from 20 to 45"),
    ):
        answer = reader.post(f"{baby}/{what}", data=form | {"note": "Typed with care."})
        assert answer.status_code == 400 and why in words(answer) and "Typed with care." in answer.text, why
    assert len(Register(archive).find("A").entries) == 1


def test_two_people_editing_details_keep_each_others_changes(archive, reader):
    baby = reader.post("/babies", data={"identifier": "A", "name": MARKUP}).headers["location"]
    reader.post(f"{baby}/details", data={"entries": 1, "name": MARKUP, "risk meningitis": "on"})
    reader.post(f"{baby}/details", data={"entries": 1, "name": MARKUP, "phone": "=1+1"})
    details = Register(archive).find("A").details
    assert (details.risks, details.phone) == (("meningitis",), "=1+1")
    for page in (reader.get(path) for path in ("/", "/babies", baby)):
        assert MARKUP in words(page) and "<img src=x" not in page.text


def test_only_the_box_that_drifts_is_flagged(archive, reader):
    for n in range(90):
        then = partial(screen, archive, ago=100 - n, indexed=False)
        then(f"W-{n}", "II" if n > 60 and n % 2 else "PP", box=WARD)
        then(f"C-{min(n, 80)}", "II" if n >= 80 else "PP", box=CLINIC, attempt=max(1, n - 79))
    Register(archive).catch_up()
    assert f"Boxes to look at: {WARD} . See why" in words(reader.get("/"))
    assert f"{WARD} : Drifting. The incomplete rate is 38 %" in words(reader.get("/boxes"))
    assert reader.get("/figures").text.count(">drifting<") == 1


def test_simulated_and_real_babies_are_never_on_one_page(archive, reader):
    screen(archive, "SIM-1", "RP", simulated=True)
    assert "SIMULATED" in reader.get("/figures").text and "SIM-1" in reader.get("/").text
    screen(archive, "REAL-1", "RP")
    for path in ("/", "/babies", "/babies.csv"):
        real, simulated = reader.get(path).text, reader.get(f"{path}?shown=simulated").text
        assert ["REAL-1" in real, "SIM-1" in real, "REAL-1" in simulated, "SIM-1" in simulated] == [
            1,
            0,
            0,
            1,
        ]
