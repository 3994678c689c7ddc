"""Refuse, before any work is done, an output file that could not or should not be written."""

from pathlib import Path

from wavefive_base.errors import InputError

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def check_target(flag: str, path: Path, suffixes: tuple[str, ...], source: Path | None = None) -> None:
    if path.suffix.lower() not in suffixes:
        endings = " or ".join(filter(None, (", ".join(suffixes[:-1]), suffixes[-1])))
        raise InputError(f"{flag} {path}: the name must end in {endings}")
    if not path.parent.is_dir():
        raise InputError(f"{flag} {path}: there is no folder {path.parent}")
    if path.is_dir():
        raise InputError(f"{flag} {path}: that is a folder")
    if source is not None and path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"{flag} {path}: that would overwrite the input")
