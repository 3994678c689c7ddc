"""Compile a function with numba, in a cache that cannot go stale.

numba builds constants and called kernels into the machine code, wherever they were defined, but it renews
its cache only when the kernel's own file changes. It also names each cache file after the function. So we
add to that name a digest of the kernel's file and of every file of ours that it imports, directly or not.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(r"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(**options: Any) -> Callable[[Function], Function]:
    """A decorator like `njit(cache=True, nogil=True, **options)`."""

    def compile_later(function: Function) -> Function:
        file = Path(function.__code__.co_filename)
        root = file.parents[function.__module__.count(".")]
        function.__qualname__ += "_" + _digest(root, file)
        return njit(cache=True, nogil=True, **options)(function)

    return compile_later


@cache
def _digest(root: Path, file: Path) -> str:
    digest, files = hashlib.sha256(), [file]
    for each in files:  # it grows as imports are found
        text = each.read_text(encoding="utf-8")
        digest.update(text.encode())
        for package, names in _IMPORT.findall(text):
            for name in ("", *re.findall(r"[\w.]+", names)):
                place = root.joinpath(*package.split("."), *name.split("."))
                found = (place.parent / f"{place.name}.py", place / "__init__.py")
                files += [path for path in found if path.is_file() and path not in files]
    return digest.hexdigest()[:12]
