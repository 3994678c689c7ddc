import threading
from contextlib import contextmanager

import httpx
import pytest

from device.outbox.link import RetryPolicy
from device.outbox.upload import upload
from device.storage.store import Store
from tests.support.server_rig import enrol
from workstation.archive.layout import Archive
from workstation.server.run import Server
from workstation.server.simulate import record
from workstation.server.users import Users

USER, PASSWORD = "audiologist", "correct horse battery"
BRISK = RetryPolicy(attempts=3, first_wait_s=0.001, longest_wait_s=0.002)


@contextmanager
def serving(archive, **options):
    """The real server on a free port of loopback, in a thread, without its worker."""
    server = Server(archive, "127.0.0.1", 0, **options)
    server.address = ("127.0.0.1", int(server.url.rpartition(":")[2]))
    thread = threading.Thread(target=server.run, kwargs={"worker": False}, daemon=True)
    thread.start()
    try:
        yield server
    finally:
        server.uvicorn.should_exit = True
        thread.join(60)


def client_of(server, **options):
    return httpx.Client(base_url=server.url, trust_env=False, timeout=120, **{"verify": False, **options})


def sign_in(client, user=USER, password=PASSWORD, **fields):
    return client.post("/login", data={"username": user, "password": password, **fields})


def send(store, destination, **options):
    tally, _ = upload(store, destination, **{"patience": BRISK, **options})
    return tally


@pytest.fixture
def archive(tmp_path):
    return Archive.open_or_create(tmp_path / "archive")


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "box")


@pytest.fixture
def server(archive):
    with serving(archive) as server:
        yield server


@pytest.fixture
def enrolment(archive, server):
    return enrol(archive, "ward", server.url)


@pytest.fixture
def anyone(server):
    with client_of(server) as client:
        yield client


@pytest.fixture
def reader(archive, server):
    """A signed-in client."""
    Users(archive).set_password(USER, PASSWORD)
    with client_of(server) as client:
        assert sign_in(client).status_code == 303
        yield client


@pytest.fixture(scope="session")
def screened(tmp_path_factory):
    """A real screening with gaps: the right ear passes with wave V at 8.3 ms, and the left is referred."""
    source = "sim:normal?left=deaf&right_amplitude_uv=0.8&latency_ms=8.3&noise_uv=0.7&gaps_per_s=0.5"
    return record(Store(tmp_path_factory.mktemp("screened")), source + "&forehead_ohm=4200", seed=4)
