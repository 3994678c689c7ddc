"""The DS3231 clock chip, kept in UTC. Worked directly, since setting a kernel's clock takes a privilege."""

from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime
from typing import Any

from hal.i2c import parse_i2c

TIME, CONTROL, STATUS = 0x00, 0x0E, 0x0F
STOPPED = 0x80
"""In STATUS: the oscillator has stopped since this was cleared. In CONTROL: it is to stop on battery."""
TWELVE_HOURS, AFTERNOON, CENTURY = 0x40, 0x20, 0x80


def parse_rtc(text: str) -> tuple[str, int]:
    return parse_i2c(text, ("ds3231",), 0x68)[1:]


def _open_bus(device: str) -> Any:
    from smbus2 import SMBus

    return SMBus(device)


class DS3231:
    """Both methods raise OSError if the chip does not answer."""

    def __init__(self, text: str, open_bus: Callable[[str], Any] = _open_bus) -> None:
        (self._device, self._address), self._open_bus = parse_rtc(text), open_bus

    def read(self) -> datetime | None:
        """None if it has lost the time, as with a flat battery, or holds no date."""
        with closing(self._open_bus(self._device)) as bus:
            # In one transfer, during which the chip holds a copy of the time still.
            registers = bus.read_i2c_block_data(self._address, TIME, STATUS + 1)
        if registers[STATUS] & STOPPED:
            return None
        second, minute, hours, _, day, month, year = registers[:7]
        try:
            if hours & TWELVE_HOURS:
                hour = _from_bcd(hours & 0x1F) % 12 + (12 if hours & AFTERNOON else 0)
            else:
                hour = _from_bcd(hours)
            full_year = (2100 if month & CENTURY else 2000) + _from_bcd(year)
            date = (full_year, _from_bcd(month & ~CENTURY), _from_bcd(day))
            return datetime(*date, hour, _from_bcd(minute), _from_bcd(second), tzinfo=UTC)
        except ValueError:
            return None

    def write(self, moment: datetime) -> None:
        t = moment.astimezone(UTC)
        fields = (t.second, t.minute, t.hour, t.isoweekday(), t.day, t.month, t.year % 100)
        registers = [int(str(field), 16) for field in fields]
        registers[5] |= CENTURY if t.year >= 2100 else 0
        with closing(self._open_bus(self._device)) as bus:
            bus.write_i2c_block_data(self._address, TIME, registers)
            for register in (CONTROL, STATUS):  # last, so that a time written in part is not believed
                bus.write_byte_data(
                    self._address, register, bus.read_byte_data(self._address, register) & ~STOPPED
                )


def _from_bcd(byte: int) -> int:
    return int(f"{byte:x}")
