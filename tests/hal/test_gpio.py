import sys
from types import SimpleNamespace

import pytest

from hal.errors import HardwareError
from hal.gpio import Chip, header_chip, pin_factory


@pytest.fixture
def dev(tmp_path, monkeypatch):
    """A Pi 5 on a kernel that numbers the header's chip late. Each file holds its label."""
    monkeypatch.setattr("hal.gpio.read_label", lambda path: path.read_text())
    for number, label in {
        0: "gpio-brcmstb@107d508500",
        11: "gpio-brcmstb@107d517c00",
        15: "pinctrl-rp1",
    }.items():
        (tmp_path / f"gpiochip{number}").write_text(label)
    (tmp_path / "gpiochip1").symlink_to("gpiochip15")
    return tmp_path


def test_the_header_is_found_by_its_label(dev):
    assert header_chip(dev) == Chip(15, "pinctrl-rp1")
    (dev / "gpiochip15").unlink()
    with pytest.raises(HardwareError, match=r"present: gpiochip0 \(gpio-brcmstb"):
        header_chip(dev)


def test_a_file_that_is_no_chip_is_named(tmp_path):
    (tmp_path / "gpiochip0").touch()
    with pytest.raises(HardwareError, match=r"gpiochip0 \(Inappropriate ioctl"):
        header_chip(tmp_path)


def test_gpiozero_is_given_that_chip_and_must_use_it(dev, monkeypatch):
    monkeypatch.setattr("gpiozero.Device.pin_factory", None)
    monkeypatch.delenv("GPIOZERO_PIN_FACTORY", raising=False)
    backend = SimpleNamespace(LGPIOFactory=SimpleNamespace)
    monkeypatch.setitem(sys.modules, "gpiozero.pins.lgpio", backend)
    assert pin_factory(dev).chip == 15
    backend.LGPIOFactory = lambda chip: SimpleNamespace(chip=0, close=lambda: None)
    with pytest.raises(HardwareError, match="cannot use gpiochip15"):
        pin_factory(dev)
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "mock")
    assert pin_factory(dev) is None
