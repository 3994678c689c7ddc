"""The display's thread beside a running service, and the panel in a terminal."""

import os
import subprocess
import termios
import threading
from contextlib import closing, suppress

import pytest
from luma.core.device import dummy

from device.panel.display import Display
from device.panel.screens import pages
from device.panel.texts import Texts
from device.service.status import Status
from hal.display import Painter, open_display
from tests.support.bedside import PASSED, QUICK
from tests.support.running_service import ROOT, WAVEFIVE
from tests.support.waiting import DEADLINE_S, wait_for


@pytest.mark.parametrize("mishap", ["fails", "hangs"])
def test_a_failing_display_touches_no_screening_and_comes_back(bedside, monkeypatch, mishap):
    monkeypatch.setattr("device.panel.display.RETRY_S", 0.01)
    box, mended, met = bedside(), threading.Event(), threading.Event()

    class Loose(dummy):
        def display(self, image):
            met.set()
            if not mended.wait(DEADLINE_S if mishap == "hangs" else 0):
                raise OSError(121, "Remote I/O error")
            super().display(image)

    device = Loose(mode="1")
    with closing(Display(lambda: device, lambda: box.status, Texts())) as display:
        box.wait(met.is_set)
        assert box.screen("B1") == PASSED
        assert display.trouble and device.image is None
        mended.set()
        box.wait(lambda: not box.status.reply)
        (page,) = pages(box.status, Texts())
        assert page.heading.startswith("B1") and page.lines[0].split() == ["Left", "PASS"]
        box.wait(lambda: device.image == Painter().paint(page))


def test_a_missing_bus_is_named(tmp_path):
    with closing(Display(lambda: open_display(f"ssd1306:{tmp_path}/i2c"), Status, Texts())) as display:
        wait_for(lambda: "I2C device not found" in display.trouble)


def test_the_picture_reaches_an_ssd1306_s_memory(monkeypatch):
    sent = []

    class Bus:
        def __init__(self, name):
            assert name == "/dev/i2c-7"

        write_i2c_block_data = close = lambda *_: None

        def i2c_rdwr(self, message):
            sent.append((message.addr, bytes(message)))

    monkeypatch.setattr("smbus2.SMBus", Bus)
    image = Painter().paint(pages(Status(), Texts())[0])
    open_display("ssd1306:/dev/i2c-7@0x3D").display(image)
    address, (_, *memory) = sent[-1]
    assert address == 0x3D
    for y in range(64):
        row = [bool(byte >> y % 8 & 1) for byte in memory[128 * (y // 8) :][:128]]
        assert row == [bool(image.getpixel((x, y))) for x in range(128)]


def test_a_nurse_can_practise_in_a_terminal_without_the_box_s_libraries(tmp_path_factory):
    folder, seen = tmp_path_factory.mktemp("d"), bytearray()
    for name in ("gpiozero", "luma", "PIL", "smbus2"):
        (folder / f"{name}.py").write_text("raise ModuleNotFoundError(name=__name__)")
    near, far = os.openpty()
    flags = ["--desk", "--fast", "--seed", "1", "--source", QUICK, "--data", folder, "--socket", folder / "s"]
    env = os.environ | {"PYTHONPATH": str(folder), "TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    command = ["setsid", "--ctty", *WAVEFIVE, "run", *flags]
    process = subprocess.Popen(command, cwd=ROOT, env=env, stdin=far, stdout=far, stderr=far)
    os.set_blocking(near, False)

    def see(text):
        def arrived():
            with suppress(BlockingIOError):
                seen.extend(os.read(near, 65536))
            return text.encode() in seen

        wait_for(arrived, lambda: seen[-2000:].decode(errors="replace"))

    try:
        see("Scan the wristband")
        os.write(near, b"TWIN-X\x7fC\n")
        see("Press to screen both")
        os.write(near, b"\n")
        see("left=PASS")
        os.write(near, b"\x03")
        see("\x1b[?1049l")
        assert process.wait(DEADLINE_S) == 0
        assert termios.tcgetattr(near)[3] & termios.ECHO
    finally:
        process.kill()
        os.close(near)
        os.close(far)
    assert "TWIN-C" in (folder / "results.csv").read_text()
