"""Refuse, before any work is done, an output file that could not or should not be written."""

import importlib
from pathlib import Path

from device.recording.outputs import check_outside_recordings
from wavefive_base.errors import InputError


def check_output(flag: str, path: Path, suffixes: tuple[str, ...], *inputs: Path) -> None:
    check_outside_recordings(path)
    if path.suffix.lower() not in suffixes:
        endings = " or ".join(filter(None, (", ".join(suffixes[:-1]), suffixes[-1])))
        raise InputError(f"{flag} {path}: the name must end in {endings}")
    if not path.parent.is_dir():
        raise InputError(f"{flag} {path}: there is no folder {path.parent}")
    if path.is_dir():
        raise InputError(f"{flag} {path}: that is a folder")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{flag} {path}: that would overwrite the input")


def check_plot(path: Path | None, *inputs: Path) -> None:
    if path is not None:
        check_output("--plot", path, (".png", ".svg", ".pdf"), *inputs)
        importlib.import_module("workstation.plots")  # a missing extra fails now, not after the work
