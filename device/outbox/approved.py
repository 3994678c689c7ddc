"""The protocols that the workstation has approved, as the uploader leaves them for the service.

The uploader writes the list and the protocols, and the service writes which of them it runs. Each protocol is
named by its SHA-256, so one that is half fetched or has rotted is never taken for it.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from device.common.atomic import store_file
from device.common.errors import DamagedRecording, StorageError, storing
from device.common.sealed import read_limited, read_sealed, seal
from device.outbox import wire
from device.recording.protocol import Protocol
from wavefive_base.errors import InputError

FOLDER, STANDING, IN_USE = "protocols", "standing.json", "in-use.json"


class Approved(msgspec.Struct, frozen=True):
    """What an administrator approves and a box fetches."""

    chain: int
    """The signal chain for which the prior was learnt."""
    protocol: Protocol


class _Standing(msgspec.Struct, frozen=True):
    format: int
    digests: list[wire.Sha256]


class _InUse(msgspec.Struct, frozen=True):
    format: int
    protocol: wire.ProtocolInUse


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def short(digest: str) -> str:
    """As the pages and the console show it."""
    return digest[:8]


def differences(own: Protocol, offered: Protocol) -> list[str]:
    """The keys in which `offered` differs, other than the two that learning may change."""
    ours, theirs = msgspec.to_builtins(own), msgspec.to_builtins(offered)
    return [
        f"{section}.{key}"
        for section in Protocol.__struct_fields__
        if section not in ("name", "prior")
        for key, value in ours[section].items()
        if theirs[section][key] != value
    ]


class Shelf:
    def __init__(self, data: Path) -> None:
        self._folder = data / FOLDER

    def standing(self) -> list[str]:
        """The approvals that have not been rolled back, oldest first."""
        with suppress(DamagedRecording):
            return read_sealed(self._folder / STANDING, _Standing).digests
        return []

    def content(self, digest: str) -> bytes:
        try:
            content = read_limited(self._path(digest), wire.MAX_PROTOCOL_BYTES)
        except DamagedRecording:
            raise InputError("it has not been fetched yet") from None
        if digest_of(content) != digest:
            raise InputError("the copy on the card is damaged")
        return content

    def in_use(self) -> wire.ProtocolInUse | None:
        with suppress(DamagedRecording):
            return read_sealed(self._folder / IN_USE, _InUse).protocol
        return None

    def note_in_use(self, protocol: wire.ProtocolInUse) -> None:
        if protocol != self.in_use():
            store_file(self._folder / IN_USE, seal(_InUse(1, protocol)))

    def follow(self, standing: list[str] | None, fetch: Callable[[str], bytes | None]) -> list[str]:
        """Take over the workstation's list, and fetch what is new in it. Returns warnings."""
        if standing is None:
            return []
        warnings = []
        try:
            if standing != self.standing():  # first, so that a roll-back needs nothing more of the link
                store_file(self._folder / STANDING, seal(_Standing(1, standing)))
            with storing(self._folder):
                for path in self._folder.glob("*.protocol"):
                    if path.stem not in standing:
                        path.unlink()
            for digest in filter(self._lacks, reversed(standing)):
                if (content := fetch(digest)) is not None and digest_of(content) == digest:
                    store_file(self._path(digest), content)
                else:
                    warnings.append(
                        f"approved protocol {short(digest)} did not arrive whole, and is not used"
                    )
        except StorageError as error:  # results must leave a full card all the same
            warnings.append(f"the approved protocols could not be stored: {error}")
        return warnings

    def _lacks(self, digest: str) -> bool:
        with suppress(InputError):
            self.content(digest)
            return False
        return True

    def _path(self, digest: str) -> Path:
        return self._folder / f"{digest}.protocol"
