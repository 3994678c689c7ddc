import random
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from device.storage.store import Store
from tests.support.bedside import Bedside


@pytest.fixture(autouse=True)
def _seeded_probes(monkeypatch):
    """Calibration and `doctor` take no seed, and what they measure varies a little with their draws."""
    monkeypatch.setattr("device.calibration.probe.os", SimpleNamespace(urandom=random.Random(1).randbytes))


@pytest.fixture
def bedside(tmp_path):
    """Starts a service on tmp_path/data."""
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(Bedside(tmp_path / "data", *args, **options))


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "data")
