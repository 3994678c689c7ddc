"""Ended tokens, passwords and approvals. Each has an empty file, so no older file copied back revives it."""

import hashlib
from pathlib import Path

from device.common.atomic import store_file
from workstation.archive.layout import Archive


def withdraw(archive: Archive, stored_hash: bytes) -> None:
    store_file(_path(archive, stored_hash), b"")


def is_withdrawn(archive: Archive, stored_hash: bytes) -> bool:
    return _path(archive, stored_hash).exists()


def _path(archive: Archive, stored_hash: bytes) -> Path:
    return archive.withdrawn / hashlib.sha256(stored_hash).hexdigest()
