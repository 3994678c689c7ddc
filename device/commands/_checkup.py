"""Where `wavefive doctor` gets its findings: from the running service, or from the equipment itself."""

import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import msgspec

from device.console.address import INSTALLED, ONE_COMMAND, desk_socket
from device.console.client import NoService, connect
from device.doctor import system
from device.doctor.findings import Finding, Message, Ready, Status
from device.outbox.enrolment import DEFAULT_NAME
from device.service.settings import LiveSettings, load_settings
from device.storage.calibration_file import remembered_card
from device.storage.store import Store
from hal.guard import Guard
from hal.interface import Rig
from hal.sources import open_rig, split_source
from wavefive_base.errors import InputError, OperationError

ROOT = Path("/")
SILENCE_S = 900.0
"""Longer than any one check."""


class Checkup:
    """With no arguments, on an installed box, it is about that box."""

    def __init__(
        self, settings: Path | None, source: str | None, data: Path | None, socket_path: Path | None
    ) -> None:
        if socket_path and source:
            raise InputError("give --socket or --source, not both")
        installed = ROOT / system.SETTINGS
        self._installed = installed.exists() and settings in (None, installed) and data is None
        self._settings = load_settings(
            installed if self._installed else settings, source=source, data=str(data) if data else None
        )
        self._store = Store(self._settings.data, for_writing=False)
        self._direct, self._socket = source is not None, socket_path
        self.simulated = (self._settings.source or "").startswith("sim:")

    def run(self, ready: Ready | None) -> Iterator[Finding]:
        if not self._direct:
            path = self._socket or (INSTALLED if self._installed else desk_socket(self._store.root))
            try:
                connection = connect([path])
            except NoService:
                if self._socket:
                    raise
                if self._installed:
                    fix = "`systemctl status wavefive` says why"
                    yield Finding("service", Status.FAILED, "it is not running", fix)
            else:
                yield from self._from_service(connection, ready)
                return
        yield from self._from_equipment(ready)

    def _from_service(self, connection: socket.socket, ready: Ready | None) -> Iterator[Finding]:
        connection.settimeout(SILENCE_S)
        with connection, connection.makefile("rb") as lines:
            connection.sendall(
                bytes([ONE_COMMAND]) + b"doctor json %s\n" % (b"guided" if ready else b"quick")
            )
            for line in lines:
                try:
                    message = msgspec.json.decode(line, type=Message)
                except msgspec.DecodeError:
                    raise OperationError(
                        f"the service says: {line.decode(errors='replace').strip()}"
                    ) from None
                if message.simulated is not None:
                    self.simulated = message.simulated
                    return
                if message.finding is None:
                    connection.sendall(b"\n" if ready and ready(message.instruction or "") else b"skip\n")
                elif message.finding.name == "workstation" and self._may_ask_workstation():
                    yield self._check_workstation()
                else:
                    yield message.finding
        raise OperationError("the service stopped before the checks were done")

    def _from_equipment(self, ready: Ready | None) -> Iterator[Finding]:
        # Only here: beside a running service, a second numba costs a small Pi seconds and 100 MB.
        from device.doctor.checkup import Box, checkup

        if (source := self._settings.source) is None:
            raise InputError("no service is running, and no amplifier is named: give --source or --settings")
        split_source(source)
        live = LiveSettings(self._settings)
        with ExitStack() as stack:

            @cache
            def rig() -> Rig:
                card = remembered_card(self._store.root, source)
                opened = stack.enter_context(Guard().open(lambda: open_rig(source, fast=True, card=card)))
                self.simulated = opened.simulated
                return opened

            box = Box(
                self._store,
                live.protocol,
                live.limits.calibration_days,
                simulated=lambda: self.simulated,
                on_rig=lambda check: check(rig()),
                workstation=self._check_workstation,
                root=ROOT,
            )
            yield from checkup(box, ready)

    @property
    def _enrolment(self) -> Path:
        return ROOT / system.ENROLMENT if self._installed else self._store.root / DEFAULT_NAME

    def _may_ask_workstation(self) -> bool:
        """Otherwise the service's word stands. Behind --socket there may be any data directory."""
        return (self._installed or not self._socket) and os.access(self._store.root, os.W_OK)

    def _check_workstation(self) -> Finding:
        import device.outbox.reach  # noqa: F401  (while the software can surely be read)

        with _as_owner(self._store.root):
            return system.check_workstation(self._store, self._enrolment)


@contextmanager
def _as_owner(data_dir: Path) -> Iterator[None]:
    """Under sudo, a file made in the data directory would be root's, and the service could not replace it."""
    with ExitStack() as stack:
        with suppress(FileNotFoundError):
            owner = data_dir.stat()
            if os.geteuid() == 0 != owner.st_uid:
                stack.callback(os.setegid, os.getegid())
                stack.callback(os.seteuid, 0)
                os.setegid(owner.st_gid)
                os.seteuid(owner.st_uid)
        yield
