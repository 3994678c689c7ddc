import subprocess
import sys

import pytest

from device.exam.chains import load_kernels
from tests.support.environment import ROOT
from wavefive_base import kernels

KERNEL = """
from wavefive_base.kernels import kernel
from made.middle import GAIN

@kernel()
def amplify(x):
    return GAIN * x
"""
RUN = "from made.top import amplify; print(amplify(1), sum(amplify.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "made"
    folder.mkdir()
    (folder / "__init__.py").touch()
    (folder / "bottom.py").write_text("BASE = 2\n")
    (folder / "middle.py").write_text("from made import bottom\n\nGAIN = 10 * bottom.BASE\n")
    (folder / "top.py").write_text(KERNEL)
    return folder


def test_a_constant_changed_two_imports_away_is_compiled_in(package):
    def run():
        places = {"PYTHONPATH": f"{package.parent}:{ROOT}", "PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output([sys.executable, "-c", RUN], env=places, text=True).split()

    assert run() == ["20", "0"]
    assert run() == ["20", "1"]
    (package / "bottom.py").write_text("BASE = 3\n")
    assert run() == ["30", "0"]


@pytest.mark.parametrize(
    "statement",
    ["import made.bottom", "import os, made.bottom as b", "from made import (\n    middle,\n    other,\n)"],
)
def test_each_form_of_import_is_followed(package, statement):
    (package / "top.py").write_text(statement + "\n")
    before = kernels._digest(package.parent, package / "top.py")
    (package / "bottom.py").write_text("BASE = 3\n")
    kernels._read.cache_clear()
    assert kernels._digest(package.parent, package / "top.py") != before


def test_nothing_else_uses_numbas_cache():
    folders = ("wavefive", "hal", "dsp", "device", "workstation")
    files = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    assert len(files) > 100
    assert [path for path in files if "cache=True" in path.read_text()] == []


def test_a_replay_with_its_kernels_cached_imports_no_more_than_it_needs():
    load_kernels()
    words = [sys.executable, "-X", "importtime", "-m", "device.cli", "replay", "tests/golden/chain1/pass"]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"scipy._lib._util", "pywt", "rich"}  # every part of SciPy imports the first
