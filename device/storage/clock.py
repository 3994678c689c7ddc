"""The date that labels records, and whether to believe it. A Pi has no clock that runs while it is off."""

import time
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import msgspec

from device.common.atomic import store_file
from device.common.errors import DamagedRecording
from device.common.sealed import read_sealed, seal
from device.recording.format import TIME_FORMAT
from wavefive_base.errors import InputError

BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
TIMESYNCD_FLAG = Path("/run/systemd/timesync/synchronized")
YEARS = range(2025, 2200)


class Stamp(NamedTuple):
    time: str
    """ISO 8601, in UTC, to the second."""
    trusted: bool


class _ClockSetting(msgspec.Struct, frozen=True):
    format: int
    boot_id: str
    booted_unix_s: float


class Clock:
    """Network time if there has been any; else the time a person set since boot; else an untrusted guess."""

    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / "clock.json"

    def now(self) -> Stamp:
        unix_s, trusted = self.unix_s()
        return Stamp(iso_utc(unix_s), trusted)

    def unix_s(self) -> tuple[float, bool]:
        """The time, and whether it is trusted."""
        trusted = network_time()
        if not trusted and (booted_unix_s := self._booted_unix_s()) is not None:
            return booted_unix_s + _uptime_s(), True
        return time.time(), trusted

    def set(self, moment: datetime) -> None:
        """Take a person's word for the time, until the next boot. The system's own clock is left alone."""
        if moment.tzinfo is None:
            raise InputError("the time needs a time zone, such as Z or +01:00")
        if moment.year not in YEARS:
            raise InputError(f"the year must be from {YEARS[0]} to {YEARS[-1]}")
        store_file(self._path, seal(_ClockSetting(1, BOOT_ID.read_text(), moment.timestamp() - _uptime_s())))

    def _booted_unix_s(self) -> float | None:
        try:
            setting = read_sealed(self._path, _ClockSetting)
            return setting.booted_unix_s if setting.boot_id == BOOT_ID.read_text() else None
        except (DamagedRecording, OSError):
            return None


def iso_utc(unix_s: float) -> str:
    return time.strftime(TIME_FORMAT, time.gmtime(unix_s))


def network_time() -> bool:
    """Whether systemd-timesyncd has set the system's clock since boot."""
    return TIMESYNCD_FLAG.exists()


def _uptime_s() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)
