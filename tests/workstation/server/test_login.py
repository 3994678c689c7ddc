"""Who gets to see the pages."""

import hashlib
import io
import re
from collections import defaultdict

import pytest

from tests.support.server_rig import fabricate
from tests.support.serving import PASSWORD, USER, client_of, serving, sign_in
from wavefive_base.errors import InputError
from workstation.archive.cards import import_recordings
from workstation.archive.reviews import read_reviews
from workstation.server import users
from workstation.server.app import create_app
from workstation.server.login import local_path
from workstation.server.users import Sessions, TooManyGuesses, Users


def test_every_page_and_image_needs_the_login(archive, store, anyone, reader):
    folder = fabricate(store, 1, subject="Baby-Doe")
    import_recordings(archive, [folder])
    routes = create_app(archive).openapi()["paths"]
    guarded = {path: verbs for path, verbs in routes.items() if not re.match("/api/|/log(in|out)$", path)}
    assert len(guarded) >= 7
    anyone.cookies.set(next(iter(reader.cookies)), "made-up")
    values = {"recording_id": folder.name, "ear": "left", "kind": "raw", "baby_id": "0" * 24, "what": "note"}
    for route, verbs in guarded.items():
        for verb in verbs:
            answer = anyone.request(verb, route.format_map(defaultdict(lambda: "x", values)))
            assert answer.status_code == 401 or answer.headers["location"].startswith("/login"), route
            assert "Baby-Doe" not in answer.text
    page = reader.get("/")
    assert "Baby-Doe" in page.text and page.headers["cache-control"] == "no-store"
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert anyone.get("/static/%2e%2e/site.py").status_code == 404


def test_signing_out_ends_the_session_itself(reader):
    kept = dict(reader.cookies)
    reader.post("/logout")
    reader.cookies.update(kept)
    assert reader.get("/").status_code == 303


def test_the_password_command_adds_changes_and_removes(lab, archive, reader, anyone, monkeypatch):
    here = ("--archive", archive.root)
    password = lab("password", USER, *here).stdout.split()[-1]
    assert reader.get("/").status_code == 303
    assert [sign_in(anyone).status_code, sign_in(anyone, USER.upper(), password).status_code] == [401, 303]
    assert password not in (archive.access / "users.json").read_text()
    assert lab("password", USER, *here, "--remove").returncode == 0
    assert anyone.get("/").status_code == 303
    assert Users(archive).make_first() is None  # removing the last user opens no door
    monkeypatch.setattr("sys.stdin", io.StringIO("\ufeffmot de passe é\r\n"))
    assert lab("password", "other", *here, "--ask").returncode == 0
    assert sign_in(anyone, "other", "mot de passe e\u0301").status_code == 303
    with pytest.raises(InputError, match="10 to 200"):
        Users(archive).set_password("other", "short")


def test_a_guess_costs_a_full_scrypt_whether_or_not_the_user_exists(archive, monkeypatch):
    monkeypatch.undo()  # the cheap hashing of the other tests
    costs, scrypt = [], hashlib.scrypt
    monkeypatch.setattr(hashlib, "scrypt", lambda text, **how: costs.append(how["n"]) or scrypt(text, **how))
    Users(archive).set_password(USER, PASSWORD)
    assert Users(archive).check(USER, PASSWORD) and not Users(archive).check("nobody", PASSWORD)
    assert costs == [2**15] * 3


def test_the_cookie_is_hidden_from_scripts_and_kept_to_tls(archive):
    Users(archive).set_password(USER, PASSWORD)
    with serving(archive, use_tls=True) as server, client_of(server) as client:
        cookie = sign_in(client).headers["set-cookie"].lower()
    assert {"httponly", "secure", "samesite=lax"} <= set(cookie.split("; "))


def test_guessing_is_braked_and_sessions_expire(archive):
    Users(archive).set_password(USER, PASSWORD)
    now = [0.0]
    sessions = Sessions(Users(archive), lambda: now[0])
    assert [sessions.sign_in(USER, "guess", "there") for _ in range(5)] == [None] * 5
    with pytest.raises(TooManyGuesses):
        sessions.sign_in(USER, PASSWORD, "there")
    idle = sessions.sign_in(USER, PASSWORD, "here")
    now[0] += 6
    busy = sessions.sign_in(USER, PASSWORD, "there")
    for _ in range(users.LIFE_S // users.IDLE_S):
        now[0] += users.IDLE_S - 1
        assert sessions.user(busy) == USER
        assert now[0] < users.IDLE_S or sessions.user(idle) is None
    now[0] += users.IDLE_S - 1
    assert sessions.user(busy) is None


def test_a_form_from_another_site_is_refused(archive, store, reader):
    folder = fabricate(store, 1)
    import_recordings(archive, [folder])
    path = f"/recordings/{folder.name}/review"
    for origin in ("null", "http://127.0.0.1:1"):
        assert reader.post(path, data={"action": "done"}, headers={"Origin": origin}).status_code == 403
    assert reader.post(path, data={"action": "done", "note": "x" * 2001}).status_code == 400
    assert reader.post(path, data={"action": "done", "note": "x" * 33_000}).status_code == 413
    assert read_reviews(archive, folder.name) == []


def test_signing_in_leads_only_to_this_site():
    for target in (
        "//lab.invalid",
        "/\\lab.invalid",
        "https://lab.invalid",
        "/\t/lab.invalid",
        "/a\r\nb",
        "",
    ):
        assert local_path(target) == "/"
    assert local_path("/?q=a%20b") == "/?q=a%20b"


def test_bad_addresses_get_a_page_that_says_why(reader):
    for path, status, words in (
        ("/?since=31/01/2026", 400, "not a date"),
        ("/?until=9999-12-31", 400, "not a date"),
        ("/worklist.csv?since=soon", 400, "not a date"),
        ("/?outcome=MAYBE", 400, "outcome"),
        ("/?after=" + "9" * 30, 400, "after"),
        ("/?box=../x", 400, "box"),
        ("/recordings/nonsense", 404, "no such page"),
        ("/recordings/000001-000000000000", 404, "no such page"),
        ("/recordings/000001-000000000000/left/nlm.png?stops=nan", 400, "stops"),
    ):
        answer = reader.get(path)
        assert (answer.status_code, words in answer.text) == (status, True), path
