"""Fixtures for a box, an archive and a server between them. A conftest.py imports those it needs."""

import pytest

from device.storage.store import Store
from tests.support.server_rig import enrol
from tests.support.serving import PASSWORD, USER, client_of, serving, sign_in
from workstation.archive.layout import Archive
from workstation.server.simulate import record
from workstation.server.users import Users


@pytest.fixture
def archive(tmp_path):
    return Archive.open_or_create(tmp_path / "archive")


@pytest.fixture
def server(archive):
    with serving(archive, wait=False) as server:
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
