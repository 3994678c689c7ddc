import pytest

from tests.support.server_fixtures import anyone, archive, enrolment, reader, screened, server  # noqa: F401
from workstation.server import users


@pytest.fixture(autouse=True)
def _quick_passwords(monkeypatch):
    """A hash at the real cost takes 0.1 s. server/test_login.py checks that cost."""
    monkeypatch.setattr(users, "SCRYPT_COST", 16)
