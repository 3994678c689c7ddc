import os
import socket
from contextlib import closing

import pytest

from hal.errors import HardwareError
from hal.panel import BLINK, LIGHTS, ON, Panel, Pattern, Pins, filling, flashes
from hal.watchdog import Watchdog
from tests.support.waiting import wait_for


@pytest.fixture
def panel():
    heard = []
    made = Panel(Pins(), lambda: heard.append("press"), lambda: heard.append("hold"), mock=True)
    made.heard = heard
    yield made
    made.close()


def test_a_press_counts_on_release_and_a_hold_is_no_press(panel):
    pin = panel.button.pin
    pin.drive_low()
    assert panel.heard == []
    pin.drive_high()
    assert panel.heard == ["press"]
    panel.button.hold_time = 0.05
    pin.drive_low()
    wait_for(lambda: len(panel.heard) == 2)
    pin.drive_high()
    assert panel.heard == ["press", "hold"]


def test_each_light_drives_its_own_pin(panel):
    factory = panel.button.pin_factory
    for name in LIGHTS:
        panel.show({name: ON})
        wait_for(lambda name=name: [n for n in LIGHTS if factory.pin(getattr(Pins(), n)).state] == [name])


def test_a_blinking_pin_goes_both_ways(panel):
    panel.show({"busy": BLINK})
    pin = panel.leds["busy"].pin
    for level in (True, False, True):
        wait_for(lambda level=level: pin.state == level)


def test_the_buzzer_sounds_its_pattern_once():
    with closing(Panel(Pins(buzzer=16), print, print, mock=True)) as panel:
        levels, pin = [], panel.buzzer.pin
        pin.clear_states = lambda: levels.append(".#"[bool(pin.state)])
        panel.beep(Pattern("two", "#.##"))
        wait_for(lambda: "#.##....." in "".join(levels))
    assert "".join(levels).strip(".") == "#.##"


def test_pins_that_fail_hold_nobody_up_and_are_reported(panel, monkeypatch):
    monkeypatch.setattr("hal.panel.STUCK_S", 0.3)
    with monkeypatch.context() as patch:
        patch.setattr(panel.leds["busy"].pin, "_set_state", lambda _: 1 / 0)
        panel.show({"busy": ON})
        wait_for(lambda: panel.trouble)
    wait_for(lambda: panel.trouble is None and panel.leds["busy"].is_lit)


def test_patterns_say_their_number():
    assert flashes(3).ticks.count("#.") == 3
    assert [filling(f).ticks.count("#") for f in (0, 0.5, 1)] == [1, 5, 9]


@pytest.mark.parametrize(("pins", "message"), [({"ready": 17}, "both on pin 17"), ({"nape": 40}, "2 to 27")])
def test_impossible_wiring_is_refused(pins, message):
    with pytest.raises(ValueError, match=message):
        Pins(**pins)


def test_no_pins_is_a_clear_error(monkeypatch):
    monkeypatch.setattr("gpiozero.Device.pin_factory", None)
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "absent")
    with pytest.raises(HardwareError, match="--desk"):
        Panel(Pins(), print, print)


@pytest.fixture(params=["path", "abstract"])
def manager(request, tmp_path_factory):
    name = str(tmp_path_factory.mktemp("n") / "s")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name if request.param == "path" else "\0" + name)
        listener.settimeout(10)
        yield listener, {"NOTIFY_SOCKET": name if request.param == "path" else "@" + name}


def test_the_watchdog_is_fed_on_a_schedule(manager):
    listener, environ = manager
    watchdog = Watchdog(environ | {"WATCHDOG_USEC": "2000000", "WATCHDOG_PID": str(os.getpid())})
    watchdog.ready()
    for now_s in (0, 0.1, 0.4, 0.6):
        watchdog.feed(now_s)
    watchdog.status("two\nREADY=1")
    watchdog.close()
    heard = [listener.recv(99) for _ in range(4)]
    assert heard == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1", b"STATUS=two READY=1"]


def test_another_process_s_watchdog_is_not_fed_and_a_deaf_manager_blocks_nothing(manager):
    listener, environ = manager
    watchdog = Watchdog(environ | {"WATCHDOG_USEC": "2000000", "WATCHDOG_PID": "0"})
    watchdog.feed(0)
    for _ in range(5000):
        watchdog.stopping()
    watchdog.close()
    assert listener.recv(99) == b"STOPPING=1"
