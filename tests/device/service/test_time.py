"""Where the box gets the date, and which it will not believe."""

import time
from datetime import UTC, datetime, timedelta

import pytest

from device.service.timekeeper import Timekeeper
from device.storage.clock import ImplausibleDate, iso_utc
from hal.ds3231 import DS3231
from tests.support.bedside import PIN
from tests.support.recordings import record


@pytest.fixture(autouse=True)
def reboot(monkeypatch, tmp_path):
    (tmp_path / "clock.py").touch()  # installed today, however old this checkout is
    monkeypatch.setattr("device.storage.clock.__file__", str(tmp_path / "clock.py"))
    monkeypatch.setattr("device.storage.clock.BOOT_ID", tmp_path / "boot_id")
    (tmp_path / "boot_id").write_text("first\n")
    return (tmp_path / "boot_id").write_text


def in_days(days):
    return (datetime.now(UTC) + timedelta(days)).replace(microsecond=0)


class Chip:
    """The registers of a DS3231, as at its first power-up."""

    def __init__(self):
        self.registers = [0, 0, 0, 1, 1, 1, 0, *[0] * 7, 0x1C, 0x88, 0, 0x19, 0x40]
        self.present = True

    def read_i2c_block_data(self, address, first, length):
        if not (self.present and address == 0x68):
            raise OSError(121, "Remote I/O error")
        return self.registers[first : first + length]

    def write_i2c_block_data(self, address, first, data):
        self.registers[first : first + len(data)] = data

    def read_byte_data(self, address, register):
        return self.read_i2c_block_data(address, register, 1)[0]

    def write_byte_data(self, address, register, value):
        self.registers[register] = value

    def close(self):
        pass


@pytest.fixture
def chip():
    made = Chip()
    made.driver = DS3231("ds3231:/dev/i2c-1", lambda _: made)
    return made


@pytest.mark.parametrize(
    ("registers", "moment"),
    [
        ("59 07 23 02 25 03 31", "2031-03-25T23:07:59Z"),
        ("00 00 52 02 25 03 31", "2031-03-25T00:00:00Z"),
        ("00 00 72 02 25 03 31", "2031-03-25T12:00:00Z"),
        ("00 00 71 02 01 92 01", "2101-12-01T23:00:00Z"),
        ("00 00 00 02 30 02 31", None),
        ("0a 00 00 02 25 03 31", None),
    ],
)
def test_the_chip_s_registers_are_read(chip, registers, moment):
    chip.registers[:7] = bytes.fromhex(registers)
    assert chip.driver.read() is None
    chip.registers[0x0F] = 0x08
    assert chip.driver.read() == (moment and datetime.fromisoformat(moment))


def test_the_chip_is_written_in_utc_and_left_running_on_its_battery(chip):
    chip.registers[0x0E] = 0x9C
    chip.driver.write(datetime.fromisoformat("2031-03-26T00:07:59+01:00"))
    assert bytes(chip.registers[:7] + chip.registers[14:16]).hex(" ") == "59 07 23 02 25 03 31 1c 08"


def test_the_chip_learns_the_time_and_gives_it_back_after_a_reboot(chip, store, reboot):
    keeper = Timekeeper(chip.driver, store.clock)
    keeper.step()
    assert "lost the time" in keeper.trouble and not store.clock.now().trusted
    store.clock.set(in_days(30), "workstation")
    keeper.step()
    reboot("second")
    assert not store.clock.now().trusted
    keeper.step()
    assert (keeper.trouble, store.clock.source()) == (None, "clock chip")
    assert store.clock.unix_s() == (pytest.approx(in_days(30).timestamp(), abs=60), True)
    chip.driver.write(in_days(4000))
    reboot("third")
    keeper.step()
    assert "days after" in keeper.trouble and not store.clock.now().trusted
    chip.present = False
    keeper.step()
    assert "I/O error" in keeper.trouble


@pytest.mark.parametrize("days", [365, 1556, -365])
def test_a_mistyped_year_is_refused_at_the_console(bedside, days):
    box = bedside()
    box.box.guard.set(PIN)
    text, status = box.say(f"clock {in_days(days):%Y-%m-%d %H:%M} +01:00", PIN)
    assert status == 2 and ("anyway" in text or "the year must" in text)
    assert not box.store.clock.now().trusted
    assert "trusted, from the person" in box.ask(f"clock {in_days(20):%Y-%m-%d %H:%M}Z", PIN)


def test_time_does_not_run_backwards_but_the_workstation_can_mend_it(store, reboot):
    store.clock.set(in_days(1556), anyway=True)
    reboot("second")
    with pytest.raises(ImplausibleDate, match="is before"):
        store.clock.set(in_days(0))
    store.clock.set(in_days(0), "workstation")
    with pytest.raises(ImplausibleDate, match="days after"):
        store.clock.set(in_days(1556), "workstation")


def test_a_screening_is_dated_once_its_boot_has_learnt_the_time(store, reboot, monkeypatch):
    record(store)
    (made,) = store.recent(1)
    assert not made.date_trusted and store.clock.date_of(made.boot_id, made.uptime_s) is None
    monkeypatch.setattr("device.storage.clock.uptime_s", lambda: made.uptime_s + 3600)
    told_unix_s = round(time.time()) + 40 * 86_400 + 0.5
    store.clock.set(datetime.fromtimestamp(told_unix_s, UTC), "workstation")
    reboot("second")
    store.clock.set(in_days(50))
    assert store.clock.date_of(made.boot_id, made.uptime_s) == iso_utc(told_unix_s - 3600)
