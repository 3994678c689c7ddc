"""Connections that only take up room, against the test's own server."""

import socket
import ssl
import time
from contextlib import ExitStack, suppress

import pytest

from tests.support.relay import Exchange, finish
from tests.support.server_rig import enrol, fabricate
from tests.support.serving import client_of, send, serving
from tests.support.waiting import wait_for
from workstation.server import connections, site

LOGIN = (
    b"POST /login HTTP/1.1\r\nHost: x\r\nContent-Length: 4000\r\n"
    b"Content-Type: application/x-www-form-urlencoded\r\n\r\n"
)
BEGINNINGS = {
    "nothing": b"",
    "half a request": b"GET /login HTTP/1.1\r\nHost: x\r\nX: ",
    "half a body": LOGIN,
    "an unwanted body": LOGIN.replace(b"/login", b"/nowhere"),
    "half of a second request": b"GET /login HTTP/1.1\r\nHost: x\r\n\r\nGET /",
}
HALF_A_HANDSHAKE = b"\x16\x03\x01\x20\x00\x01\x00\x1f\xfc"


def with_tls(line):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context.wrap_socket(line)


def is_dropped(line, dribbles):
    """Within 8 s, which is less than any limit that is not the test's own."""
    line.settimeout(0.05)
    end_mono_s = time.monotonic() + 8
    while time.monotonic() < end_mono_s:
        try:
            if not line.recv(65536):
                return True
        except TimeoutError:
            with suppress(OSError):
                line.send(b"a" * dribbles)
        except OSError:
            return True
    return False


@pytest.mark.parametrize("dribbles", [False, True])
@pytest.mark.parametrize("use_tls", [False, True])
def test_idle_and_slow_connections_are_dropped(archive, monkeypatch, use_tls, dribbles):
    monkeypatch.setattr(connections, "LOOK_EVERY_S", 0.02)
    monkeypatch.setattr(site, "GRACE_S", 0.1)
    with serving(archive, use_tls=use_tls) as server:
        for what, beginning in BEGINNINGS.items():
            monkeypatch.setattr(connections, "HEAD_S", 60)
            line = socket.create_connection(server.address)
            with with_tls(line) if use_tls else line as line:
                line.sendall(beginning)
                monkeypatch.setattr(connections, "HEAD_S", 0.15)
                assert is_dropped(line, dribbles), what
        for beginning in (b"", HALF_A_HANDSHAKE) * use_tls:
            with socket.create_connection(server.address) as line:
                line.sendall(beginning)
                assert is_dropped(line, dribbles and bool(beginning))


def test_one_who_asks_and_never_reads_is_dropped(server, monkeypatch):
    monkeypatch.setattr(connections, "UNREAD_S", 0.1)
    monkeypatch.setattr(server.uvicorn.config, "timeout_keep_alive", 600)
    monkeypatch.setattr(connections, "HEAD_S", 600)
    with socket.socket() as line:
        line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        line.connect(server.address)
        line.sendall(b"GET /login HTTP/1.1\r\nHost: x\r\n\r\n" * 30)
        wait_for(lambda: server.uvicorn._open)
        wait_for(lambda: not server.uvicorn._open, deadline_s=30)


@pytest.mark.parametrize(
    ("use_tls", "beginning"),
    [(False, b""), (False, LOGIN), (True, b""), (True, HALF_A_HANDSHAKE)],
    ids=range(4),
)
def test_more_idlers_than_there_is_room_for_shut_nobody_out(archive, store, monkeypatch, use_tls, beginning):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 100)
    monkeypatch.setattr(connections, "HEAD_S", 600)
    fabricate(store)
    with serving(archive, use_tls=use_tls) as server, ExitStack() as crowd:
        for _ in range(300):
            crowd.enter_context(socket.create_connection(server.address)).sendall(beginning)
        assert send(store, enrol(archive, "ward", server.url)).delivered == 1
        with client_of(server) as client:
            assert client.get("/login").status_code == 200
        assert len(server.uvicorn._open) <= 100


def test_a_box_in_the_middle_of_a_request_keeps_its_place(archive, store, monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 10)
    body = b'{"software": "0.1.0", "waiting": 0, "stuck": 0, "free_bytes": 1}'
    with serving(archive) as server, ExitStack() as crowd:
        token = enrol(archive, "ward", server.url).token
        headers = {"Host": "x", "Authorization": f"Bearer {token}", "Wavefive-Box": store.box_id}
        line = Exchange("POST", "/api/v1/hello", headers | {"Content-Length": len(body)}, body[:9]).begin(
            server.address
        )
        wait_for(lambda: any(one.is_vouched_for for one in list(server.uvicorn._open)))
        idlers = [crowd.enter_context(socket.create_connection(server.address)) for _ in range(30)]
        assert is_dropped(idlers[15], False)
        line.sendall(body[9:])
        assert finish(line).status == 200
