import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.environment import ROOT, require

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks through all that the tests import


@pytest.fixture(scope="session", autouse=True)
def _apart_from_the_machine():
    """No test cuts the power, so none waits for the disk. None sees this machine's network time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        patch.setattr("device.storage.clock.TIMESYNCD_FLAG", ROOT / "no such file")
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings. Tests skip without it, except in CI."""
    folder = Path(os.environ.get("WAVEFIVE_DATA", ROOT.parent / "shared" / "data"))
    require(folder.is_dir(), f"no recordings at {folder}: set WAVEFIVE_DATA")
    return folder


@pytest.fixture
def store(tmp_path):
    from device.storage.store import Store  # not above: NumPy must load after the thread limit is set

    return Store(tmp_path / "data")


def _in_process(module, monkeypatch, capsys):
    def run(*args):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["wavefive", *map(str, args)])
        with pytest.raises(SystemExit) as stopped:
            module.main()
        out, err = capsys.readouterr()
        return subprocess.CompletedProcess(args, stopped.value.code or 0, out, err)

    return run


@pytest.fixture
def box(monkeypatch, capsys):
    """Runs `wavefive ARGS` in this process; gives returncode, stdout and stderr."""
    from device import cli

    return _in_process(cli, monkeypatch, capsys)


@pytest.fixture
def lab(monkeypatch, capsys):
    """Runs `wavefive-lab ARGS` in this process; gives returncode, stdout and stderr."""
    from workstation import cli

    return _in_process(cli, monkeypatch, capsys)
