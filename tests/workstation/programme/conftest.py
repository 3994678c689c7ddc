import pytest

from workstation.programme.register import Register


@pytest.fixture
def register(archive):
    return Register(archive)
