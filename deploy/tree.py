"""A root file system, the running one or a staged one, changed only where it differs."""

import os
from pathlib import Path


class InstallError(Exception):
    """Something that the person installing has to fix."""


class Tree:
    """Paths are given as the box will see them, such as `/etc/fstab`."""

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self.changed: list[str] = []

    def path(self, name: str) -> Path:
        """An image's absolute links point into the machine that it is mounted on, so none is followed out."""
        path = self.root / name.lstrip("/")
        if not path.parent.resolve().is_relative_to(self.root):
            raise InstallError(f"{path} leads out of {self.root} through a symbolic link")
        return path

    def read(self, name: str) -> str | None:
        """Bytes that are not UTF-8 come back unchanged from `write`."""
        path = self.path(name)
        if not path.resolve().is_relative_to(self.root):
            raise InstallError(f"{path} leads out of {self.root} through a symbolic link")
        return path.read_text("utf-8-sig", "surrogateescape") if path.exists() else None

    def write(self, name: str, text: str, mode: int = 0o644) -> None:
        """Atomically, since a torn cmdline.txt does not boot."""
        if self.read(name) == text:
            return
        path = self.path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.new")
        draft.unlink(missing_ok=True)
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(text.encode("utf-8", "surrogateescape"))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        self.changed.append(name)

    def link(self, name: str, target: str) -> None:
        path = self.path(name)
        if path.is_symlink() and os.readlink(path) == target:
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        path.symlink_to(target)
        self.changed.append(name)
