"""Start the package or a command only if `hal`, `dsp`, `device` and `workstation` are ours.

These are common names, and Python looks in a script's own folder before the installed packages.
"""

import importlib
import importlib.util
import sys
from pathlib import Path

from wavefive_base import compiling

_PACKAGES = ("hal", "dsp", "device", "workstation")


def refuse_shadowing() -> None:
    """Raise ImportError, naming the file or folder that Python would take for one of ours. It is not run."""
    for name in _PACKAGES:
        # Looking for a spec runs nothing. A module that is imported already wins over any on the path.
        spec = sys.modules[name].__spec__ if sys.modules.get(name) else importlib.util.find_spec(name)
        if spec is None:
            continue
        found = Path(next(iter(spec.submodule_search_locations or ()), spec.origin or name))
        if found.resolve() != (Path(__file__).parents[1] / name).resolve():
            raise ImportError(
                f"{found} hides wavefive's own package {name!r}: rename it, or move it off Python's path, "
                "and start Python again"
            )


def box() -> None:
    _run("wavefive", "device.cli")


def lab() -> None:
    _run("wavefive-lab", "workstation.cli")


def _run(command: str, module: str) -> None:
    try:
        refuse_shadowing()
    except ImportError as error:
        sys.exit(f"{command}: {error}")
    compiling.command = command
    importlib.import_module(module).main()
