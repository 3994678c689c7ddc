"""The server in a thread of the test, and its clients."""

import hashlib
import threading
from contextlib import contextmanager

import httpx
import msgspec
from msgspec.structs import replace

from device.outbox.link import RetryPolicy
from device.outbox.upload import upload
from device.outbox.wire import Receipt
from workstation.server.run import Server

USER, PASSWORD = "audiologist", "correct horse battery"
BRISK = RetryPolicy(attempts=3, first_wait_s=0.001, longest_wait_s=0.002)


@contextmanager
def serving(archive, *, wait=True, **options):
    """The real server on a free port of loopback, in a thread, without its worker.

    It takes up to 0.2 s to stop. Without `wait`, it does so while the caller goes on.
    """
    server = Server(archive, "127.0.0.1", 0, **options)
    server.address = ("127.0.0.1", int(server.url.rpartition(":")[2]))
    thread = threading.Thread(target=server.run, kwargs={"worker": False}, daemon=True)
    thread.start()
    try:
        yield server
    finally:
        server.uvicorn.should_exit = True
        thread.join(60 if wait else 0)


def client_of(server, **options):
    return httpx.Client(base_url=server.url, trust_env=False, timeout=120, **{"verify": False, **options})


def sign_in(client, user=USER, password=PASSWORD, **fields):
    return client.post("/login", data={"username": user, "password": password, **fields})


def send(store, destination, **options):
    tally, _ = upload(store, destination, **{"retries": BRISK, **options})
    return tally


ALWAYS_FULL = 2**62


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def receipt_for(exchange, **changes):
    *_, recording, name = exchange.path.split("/")
    sha256 = hashlib.sha256(exchange.body).hexdigest()
    honest = Receipt(recording, name, sha256, len(exchange.body), new=True, complete=True)
    return msgspec.json.encode(replace(honest, **changes))
