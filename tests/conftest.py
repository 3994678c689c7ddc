import gc
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.environment import ROOT, require
from wavefive_base import compiling

MOST_WORKERS = 8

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


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since many tests wait for a service or a server."""
    return min(len(os.sched_getaffinity(0)) + 1, MOST_WORKERS)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What the tests import stays to the end, so the garbage collector need never walk through it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_finish(session):
    """Each xdist worker compiles its share of the kernels. Left alone, they would all compile them all."""
    if worker := getattr(session.config, "workerinput", None):
        lines = compiling.SIGNATURES.read_text().splitlines()
        names = sorted({line.split()[0] for line in lines})
        share = names[int(worker["workerid"].removeprefix("gw")) :: worker["workercount"]]
        compiling.compile_listed([line for line in lines if line.split()[0] in share])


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


@pytest.fixture
def no_pool(monkeypatch):
    """A pool takes 2 s to start. This runs its tasks here, though still pickled both ways."""

    def run(folders, task, crashed, jobs=None):
        task = pickle.loads(pickle.dumps(task))
        return ((folder, pickle.loads(pickle.dumps(task(folder)))) for folder in folders)

    monkeypatch.setattr("workstation.archive.pool.on_processes", run)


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
