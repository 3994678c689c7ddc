"""The date that labels records, and whether to believe it. A Pi has no clock that runs while it is off.

All that the box learns of the time is kept as the moment at which it booted. Every recording carries its
boot and the seconds since, so one made before the time was known can be dated afterwards.
"""

import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec

from device.common.atomic import make_directory, write_atomic
from device.common.errors import DamagedRecording, storing
from device.common.locks import locked
from device.common.sealed import read_sealed, seal
from device.recording.format import TIME_FORMAT
from wavefive_base.errors import InputError

BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
TIMESYNCD_FLAG = Path("/run/systemd/timesync/synchronized")
YEARS = range(2025, 2200)
DAY_S = 86_400
BOOTS_KEPT = 500

Source = Literal["person", "workstation", "clock chip"]
LONGEST_JUMP_DAYS: dict[Source, int] = {"person": 180, "workstation": 1000, "clock chip": 1000}
"""How far past the last known date a time is believed. A mistyped year must exceed the first."""


class Stamp(NamedTuple):
    time: str
    """ISO 8601, in UTC, to the second."""
    trusted: bool


class ImplausibleDate(InputError):
    """It could be right, but only if the box has lain unused for long, or was told a wrong date before."""


class _ClockSetting(msgspec.Struct, frozen=True):
    format: int
    boot_id: str
    booted_unix_s: float
    source: Source = "person"
    told_unix_s: float | None = None
    earlier_boots: dict[str, float] = {}


class Clock:
    """Network time if there has been any; else the time it was told since boot; else an untrusted guess."""

    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / "clock.json"

    def now(self) -> Stamp:
        unix_s, trusted = self.unix_s()
        return Stamp(iso_utc(unix_s), trusted)

    def unix_s(self) -> tuple[float, bool]:
        """The time, and whether it is trusted."""
        booted_unix_s = self._booted_unix_s(boot_id())
        return (time.time(), False) if booted_unix_s is None else (booted_unix_s + uptime_s(), True)

    def source(self) -> Source | Literal["network"] | None:
        """Where the time came from. None while it is not trusted."""
        if network_time():
            return "network"
        setting = self._read()
        return setting.source if setting and setting.boot_id == boot_id() else None

    def date_of(self, boot: str | None, seconds: float | None) -> str | None:
        """The date of a recording's `boot_id` and `uptime_s`, if the time was learnt during that boot."""
        booted_unix_s = self._booted_unix_s(boot) if boot else None
        return None if booted_unix_s is None or seconds is None else iso_utc(booted_unix_s + seconds)

    def set(self, moment: datetime, source: Source = "person", *, anyway: bool = False) -> None:
        """Take this for the time, until the next boot. The system's own clock is left alone."""
        if moment.tzinfo is None:
            raise InputError("the time needs a time zone, such as Z or +01:00")
        if moment.year not in YEARS:
            raise InputError(f"the year must be from {YEARS[0]} to {YEARS[-1]}")
        unix_s, booted_unix_s = moment.timestamp(), moment.timestamp() - uptime_s()
        with storing(self._path.parent):
            make_directory(self._path.parent)
            with locked(self._path.parent):  # the uploader is another process
                last = self._read()
                if not anyway:
                    _check_plausible(unix_s, source, last)
                boots = last.earlier_boots | {last.boot_id: last.booted_unix_s} if last else {}
                boots.pop(boot_id(), None)
                kept = dict(list(boots.items())[-BOOTS_KEPT:])
                write_atomic(
                    self._path, seal(_ClockSetting(1, boot_id(), booted_unix_s, source, unix_s, kept))
                )

    def _booted_unix_s(self, boot: str) -> float | None:
        if network_time() and boot == boot_id():
            return time.time() - uptime_s()
        if (setting := self._read()) is None:
            return None
        return setting.booted_unix_s if setting.boot_id == boot else setting.earlier_boots.get(boot)

    def _read(self) -> _ClockSetting | None:
        with suppress(DamagedRecording):
            setting = read_sealed(self._path, _ClockSetting)
            return msgspec.structs.replace(setting, boot_id=setting.boot_id.strip())
        return None


def _check_plausible(unix_s: float, source: Source, last: _ClockSetting | None) -> None:
    """Time has not run backwards, nor leapt ahead of every date that the box has seen."""
    told_unix_s = (last.told_unix_s or last.booted_unix_s) if last else 0.0
    # The system's clock is no use as a time, but it resumes from the last one it saved, and this file is
    # as old as the installation.
    own_unix_s = (time.time(), Path(__file__).stat().st_mtime)
    seen_unix_s = max(told_unix_s, *own_unix_s)
    if (days := (unix_s - seen_unix_s) / DAY_S) > LONGEST_JUMP_DAYS[source]:
        raise ImplausibleDate(
            f"{iso_utc(unix_s)[:10]} is {days:.0f} days after {iso_utc(seen_unix_s)[:10]}, "
            "the latest date this box has seen"
        )
    # The workstation may undo whatever the box was told, and so mend one that lives in the future.
    known_unix_s = told_unix_s if last and source != "workstation" else min(own_unix_s)
    if unix_s < known_unix_s - DAY_S:
        raise ImplausibleDate(
            f"{iso_utc(unix_s)[:10]} is before {iso_utc(known_unix_s)[:10]}, a date this box has seen already"
        )


def iso_utc(unix_s: float) -> str:
    return time.strftime(TIME_FORMAT, time.gmtime(unix_s))


def network_time() -> bool:
    """Whether systemd-timesyncd has set the system's clock since boot."""
    return TIMESYNCD_FLAG.exists()


def boot_id() -> str:
    """Random for each boot. Empty on a system that has none."""
    try:
        return BOOT_ID.read_text().strip()
    except OSError:
        return ""


def uptime_s() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)
