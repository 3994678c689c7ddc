from contextlib import ExitStack

import pytest

from device.storage.store import Store
from tests.support.bedside import Bedside


@pytest.fixture
def bedside(tmp_path):
    """Starts a service on tmp_path/data."""
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(Bedside(tmp_path / "data", *args, **options))


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "data")
