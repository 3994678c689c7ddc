"""Compile a function with numba, in a cache that cannot go stale.

numba builds constants and called kernels into the machine code, wherever they were defined, but it renews
its cache only when the kernel's own file changes. It also names each cache file after the function. So we
add to that name a digest of the kernel's file and of every file of ours that it imports, directly or not.

A kernel compiles soonest as scalar loops over arrays that its caller made. Each NumPy function in it is
compiled too, and one assignment of an array to a slice takes longer than ten whole kernels.
"""

import fcntl
import hashlib
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from wavefive_base import compiling

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(r"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(**options: Any) -> Callable[[Function], Function]:
    """A decorator like `njit(cache=True, nogil=True, **options)`."""

    def compile_later(function: Function) -> Function:
        file = Path(function.__code__.co_filename)
        root = file.parents[function.__module__.count(".")]
        function.__qualname__ += "_" + _digest(root, file)
        dispatcher = njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
        with suppress(RuntimeError):  # no folder is writable, so every run has to compile
            dispatcher._cache = _Cache(function)
        return dispatcher

    return compile_later


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import its whole compiler and `scipy.linalg`. Machine code needs neither."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """One process at a time, or two signatures of a kernel could be given the same file."""
        with suppress(OSError):  # a full disk costs the next run its time, and this one nothing
            self._impl.locator.ensure_cache_path()
            folder = os.open(self.cache_path, os.O_RDONLY)
            try:
                with suppress(OSError):  # some network file systems cannot lock a folder
                    fcntl.flock(folder, fcntl.LOCK_EX)
                super().save_overload(signature, compiled)
            finally:
                os.close(folder)


class _Watcher(event.Listener):
    """Tells of the outermost compilation only: a kernel sets off those of all that it calls."""

    depth = 0

    def on_start(self, started: Any) -> None:
        self.depth += 1
        if self.depth == 1:
            compiling.begin(started.data["dispatcher"])

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if not self.depth:
            compiling.end()


event.register("numba:compile", _Watcher())


def _digest(root: Path, file: Path) -> str:
    digest, files = hashlib.sha256(), [str(file)]
    for each in files:  # it grows as imports are found
        content, imported = _read(str(root), each)
        digest.update(content)
        files += [path for path in imported if path not in files]
    return digest.hexdigest()[:12]


@cache
def _read(root: str, file: str) -> tuple[bytes, list[str]]:
    """A file's own digest, and the files under `root` that it imports."""
    content = Path(file).read_bytes()
    places = [
        os.path.join(root, *filter(None, f"{package}.{name}".split(".")))
        for package, names in _IMPORT.findall(content.decode())
        for name in ("", *re.findall(r"[\w.]+", names))
    ]
    found = dict.fromkeys(place + ending for place in places for ending in (".py", "/__init__.py"))
    return hashlib.sha256(content).digest(), [path for path in found if os.path.isfile(path)]
