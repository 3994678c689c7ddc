"""What a command does while kernels compile: it shows progress, and puts the other cores to work.

numba compiles a kernel at its first call, since only then does it know the arguments' types. So
`signatures.txt` lists them beforehand, in the order in which a screening calls them. The command works down
that list as it runs, helper processes work up from the end, and they meet in the cache. The command never
waits for a helper, so a helper that fails or a list that is out of date costs only time.
"""

import atexit
import gc
import importlib
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

SIGNATURES = Path(__file__).with_name("signatures.txt")
NOTICE = "Compiling for this computer"
MOST_HELPERS = 7
MEMORY_EACH = 400 << 20
"""Bytes that must be free for each process that compiles. A 512 MB Pi gets no helper."""
_BAR = 20

command: str | None = None
"""The running command's name. The Python package leaves it unset, and so prints and starts nothing."""


def begin(kernel: Any) -> None:
    """numba is about to compile `kernel`."""
    if command is None:
        return
    gc.disable()  # one collection after each kernel is cheaper than hundreds during it
    cached, listed = kernel.stats.cache_path is not None, list(map(_kernel, _listed()))
    if cached and kernel in listed:
        _start_helpers()
    notice = f"{NOTICE} ({'only once' if cached else 'no writable cache'})"
    if not _on_terminal():
        _say_once(f"{command}: {notice.lower()}\n")
    elif kernel in listed:
        done = sum(bool(each.signatures) for each in listed)
        _draw(f"{notice} [{'#' * (_BAR * done // len(listed)):{_BAR}}] {done}/{len(listed)}")
    else:
        _draw(notice)


def end() -> None:
    if command is None:
        return
    gc.enable()
    if _on_terminal():
        _draw("")


def _listed() -> list[str]:
    """The lines of the list whose modules this command has imported."""
    lines = SIGNATURES.read_text().splitlines()
    return [line for line in lines if _kernel(line) is not None]


def _kernel(line: str) -> Any:
    module, _, name = line.partition(" ")[0].rpartition(".")
    return getattr(sys.modules.get(module), name, None)


def _on_terminal() -> bool:
    """Another display takes over `sys.stderr` while it is drawing."""
    free = sys.stderr is not None and sys.stderr is sys.__stderr__
    return free and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def _draw(line: str) -> None:
    with suppress(OSError):
        columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        print(f"\r\x1b[K{line[: columns - 1]}", end="", file=sys.stderr, flush=True)


@cache
def _say_once(text: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError):
            sys.stderr.write(text)


@cache
def _start_helpers() -> None:
    lines = [line for line in reversed(_listed()) if not _kernel(line).signatures]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with suppress(OSError):
        count = count_helpers(free_memory(Path("/")), len(os.sched_getaffinity(0)), len(lines))
        for first in range(count):
            words = [sys.executable, "-P", "-m", __name__, *lines[first::count]]
            helper = subprocess.Popen(words, env=environment, **quiet)
            atexit.register(helper.wait)
            atexit.register(helper.kill)  # which runs first; cache files appear whole or not at all


def count_helpers(free_bytes: int, cores: int, kernels: int) -> int:
    """A helper takes as long to start as a few kernels take to compile."""
    return max(0, min(cores - 1, free_bytes // MEMORY_EACH - 1, kernels // 4, MOST_HELPERS))


def free_memory(root: Path) -> int:
    """In bytes: the machine's, or the least limit on our control groups, such as the service has."""
    available = (root / "proc/meminfo").read_text().partition("MemAvailable:")[2].split()
    limits = [1024 * int(available[0]) if available else 0]  # an emulated Linux may not tell
    group = Path((root / "proc/self/cgroup").read_text().rpartition(":/")[2].strip())
    for each in (group, *group.parents):
        with suppress(OSError, ValueError):  # there is no limit
            limits.append(int((root / "sys/fs/cgroup" / each / "memory.max").read_text()))
    return min(limits)


def compile_listed(lines: list[str]) -> None:
    from numba.core.sigutils import normalize_signature

    for line in lines:
        name, _, types = line.partition(" ")
        with suppress(Exception):  # the list is out of date: the command compiles this one itself
            importlib.import_module(name.rpartition(".")[0])
            _kernel(line).compile(normalize_signature(types)[0])


if __name__ == "__main__":
    gc.set_threshold(100_000)
    compile_listed(sys.argv[1:])
    os._exit(0)  # nothing is left to save, and taking numba apart is slow
