"""The PIN that guards settings, the clock and identifiers. There is none until somebody sets one."""

import hashlib
import hmac
import math
import os
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from device.common.atomic import store_file
from device.common.errors import DamagedRecording, StorageError, storing
from device.common.sealed import read_sealed, seal
from wavefive_base.errors import InputError, OperationError

PIN_FILE = "pin.json"
FREE_TRIES = 5
FIRST_LOCK_S, LONGEST_LOCK_S = 60.0, 3600.0


class _StoredPin(msgspec.Struct, frozen=True):
    format: int
    salt: bytes
    scrypt: bytes
    failures: int = 0


class PinGuard:
    """Shared by every console, so that opening another one buys no more tries."""

    def __init__(self, data_dir: Path, now_mono_s: Callable[[], float] = time.monotonic) -> None:
        self._path = data_dir / PIN_FILE
        self._now = now_mono_s
        self._lock = threading.Lock()
        # Wrong tries are also counted here, for when the card cannot be written. No clock can be trusted
        # across a restart, so a lock-out then begins again in full.
        self._failures: dict[bytes, int] = {}
        self._failed_mono_s = now_mono_s()

    def is_set(self) -> bool:
        return os.path.lexists(self._path)

    def set(self, pin: str) -> None:
        _require_form(pin)
        salt = os.urandom(16)
        with self._lock:
            self._write(_StoredPin(1, salt, _hash(pin, salt)))

    def check(self, pin: str) -> None:
        """Return only if `pin` is right. What is not shaped like a PIN, such as line noise, costs no try."""
        _require_form(pin)
        with self._lock:
            stored = self._read()
            failures = self._failures.get(stored.salt, stored.failures)
            if (left_s := self._failed_mono_s + _lock_s(failures) - self._now()) > 0:
                raise OperationError(f"too many wrong PINs: try again in {math.ceil(left_s)} s")
            # Counted before it is judged, so that cutting the power at the right moment saves no try.
            self._count(stored, failures + 1)
            if not hmac.compare_digest(_hash(pin, stored.salt), stored.scrypt):
                self._failed_mono_s = self._now()
                lock_s = _lock_s(failures + 1)
                raise OperationError("wrong PIN" + (f": locked for {lock_s:g} s" if lock_s else ""))
            self._count(stored, 0)

    def _count(self, stored: _StoredPin, failures: int) -> None:
        self._failures = {stored.salt: failures}
        with suppress(StorageError):
            self._write(replace(stored, failures=failures))

    def _read(self) -> _StoredPin:
        try:
            return read_sealed(self._path, _StoredPin)
        except DamagedRecording as error:
            raise OperationError(f"{error}. Delete the file and set a new PIN") from None

    def _write(self, stored: _StoredPin) -> None:
        store_file(self._path, seal(stored))
        with storing(self._path.parent), suppress(PermissionError):  # FAT has no modes
            self._path.chmod(0o600)


def _require_form(pin: str) -> None:
    if not re.fullmatch(r"[0-9]{4,12}", pin):
        raise InputError("a PIN is 4 to 12 digits")


def _lock_s(failures: int) -> float:
    if failures < FREE_TRIES:
        return 0.0
    return min(FIRST_LOCK_S * 2 ** min(failures - FREE_TRIES, 10), LONGEST_LOCK_S)


def _hash(pin: str, salt: bytes) -> bytes:
    return hashlib.scrypt(pin.encode(), salt=salt, n=2**14, r=8, p=1, dklen=32)
