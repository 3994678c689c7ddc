import os
import pty
import subprocess
import sys

import pytest
from numba.core.sigutils import normalize_signature

from tests.support.environment import ROOT
from wavefive_base import compiling

KERNELS = "from wavefive_base.kernels import kernel\n" + "".join(
    f"\n@kernel()\ndef add_{n}(x):\n    return x + {n}\n" for n in range(4)
)
COMMAND = """
import os, pathlib, sys
from wavefive_base import compiling
compiling.command, compiling.SIGNATURES = "wavefive", pathlib.Path("signatures.txt")
compiling.count_helpers = lambda *_: int(sys.argv[1])
import made
print(made.add_0(1))
if sys.argv[1] == "1":
    os.wait()
print(made.add_1(1), len(made.add_1.stats.cache_hits))
"""


@pytest.fixture
def command(tmp_path):
    (tmp_path / "made.py").write_text(KERNELS)
    (tmp_path / "signatures.txt").write_text(
        "made.add_0 (int64,)\nmade.add_1 (int64,)\nmade.add_2 (no_such_type,)\nmade.gone (int64,)\n"
    )

    def run(helpers=0, before="", stderr=subprocess.PIPE):
        words = [sys.executable, "-c", before + COMMAND, str(helpers)]
        places = {"PYTHONPATH": f"{tmp_path}:{ROOT}"}
        return subprocess.run(
            words, cwd=tmp_path, env=places, stdout=subprocess.PIPE, stderr=stderr, text=True, check=True
        )

    return run


def test_a_helper_fills_the_cache_and_a_log_gets_one_line_once(command):
    cold, warm = command(helpers=1), command()
    assert (cold.stdout, cold.stderr) == ("1\n2 1\n", "wavefive: compiling for this computer (only once)\n")
    assert (warm.stdout, warm.stderr) == ("1\n2 1\n", "")


def test_a_terminal_gets_a_bar_that_is_wiped_and_no_cache_folder_is_needed(command):
    read_only = "from numba.core.caching import CacheImpl; CacheImpl._locator_classes = []"
    ours, theirs = pty.openpty()
    assert command(before=read_only, stderr=theirs).stdout == "1\n2 0\n"
    os.close(theirs)
    drawn = os.read(ours, 4096).decode().split("\r\x1b[K")
    os.close(ours)
    assert [line[-3:] for line in drawn] == ["", "0/3", "", "1/3", ""]
    assert "no writable cache" in drawn[1]


@pytest.mark.parametrize(
    ("available_mb", "service_limit", "cores", "helpers"),
    [
        (350, "max", 4, 0),
        (3500, 448 << 20, 4, 0),
        (3500, "max", 4, 3),
        (900, "max", 4, 1),
        (9000, "max", 1, 0),
    ],
)
def test_helpers_need_cores_and_memory(tmp_path, available_mb, service_limit, cores, helpers):
    for name, text in {
        "proc/meminfo": f"MemTotal: 9999999 kB\nMemAvailable: {available_mb << 10} kB\n",
        "proc/self/cgroup": "0::/system.slice/wavefive.service\n",
        "sys/fs/cgroup/system.slice/wavefive.service/memory.max": f"{service_limit}\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert compiling.count_helpers(compiling.free_memory(tmp_path), cores, kernels=30) == helpers


def test_unknown_free_memory_counts_as_none(tmp_path):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/meminfo").write_text("MemTotal: 9999999 kB\n")
    (tmp_path / "proc/self/cgroup").write_text("0::/\n")
    assert compiling.free_memory(tmp_path) == 0


def test_the_list_holds_every_kernel_of_a_screening():
    words = [sys.executable, "-m", "tests.support.signatures", "--print"]
    called = subprocess.check_output(words, cwd=ROOT, text=True).splitlines()
    listed = compiling.SIGNATURES.read_text().splitlines()
    assert sorted(listed) == sorted(called), "run: python -m tests.support.signatures"
    for types in (line.partition(" ")[2] for line in listed):
        assert repr(normalize_signature(types)[0]) == types
