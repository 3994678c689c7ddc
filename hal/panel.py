"""The box's one button, nine lights and optional buzzer, through gpiozero."""

import threading
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

import msgspec

from hal.errors import HardwareError
from hal.gpio import pin_factory

TICK_S = 0.1
HOLD_S = 2.0
BOUNCE_S = 0.02
STUCK_S = 5.0


class Pins(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """BCM numbers. The button closes to ground; a light is on when its pin is high."""

    button: int = 17
    ready: int = 27
    busy: int = 22
    fault: int = 23
    forehead: int = 24
    nape: int = 25
    left_pass: int = 5
    left_refer: int = 6
    right_pass: int = 12
    right_refer: int = 13
    buzzer: int | None = None
    """An active one, which sounds while its pin is high."""

    def __post_init__(self) -> None:
        users: dict[int, str] = {}
        for name, pin in msgspec.structs.asdict(self).items():
            if pin is None:
                continue
            if not 2 <= pin <= 27:
                raise ValueError(f"{name} = {pin} must be a BCM pin number from 2 to 27")
            if users.setdefault(pin, name) != name:
                raise ValueError(f"{users[pin]} and {name} are both on pin {pin}")


LIGHTS = tuple(name for name in Pins.__struct_fields__ if name not in ("button", "buzzer"))


@dataclass(frozen=True)
class Pattern:
    name: str
    ticks: str
    """Repeats, one character a tick: `#` is lit. All lights share one beat."""

    def lit(self, tick: int) -> bool:
        return self.ticks[tick % len(self.ticks)] == "#"


OFF = Pattern("off", ".")
ON = Pattern("on", "#")
BLINK = Pattern("blink", "#####.....")
COUNTER_BLINK = Pattern("blink", ".....#####")
FLICKER = Pattern("flicker", "#.")

Lights = Mapping[str, Pattern]
"""By the names in LIGHTS. A light that is left out is off."""


def flashes(count: int) -> Pattern:
    """A number to count: that many flashes, then a rest."""
    return Pattern(f"{count}-flash", "##..." * count + "." * 12)


def filling(fraction: float) -> Pattern:
    """Lit for more of each second as `fraction` goes from 0 to 1, but never for none or all of it."""
    tenths = min(9, max(1, round(10 * fraction)))
    return Pattern(f"{10 * tenths}%", "#" * tenths + "." * (10 - tenths))


def describe(lights: Lights) -> str:
    """The lights that are not off, as `name=pattern`."""
    return " ".join(f"{name}={lights[name].name}" for name in LIGHTS if lights.get(name, OFF) != OFF) or "off"


class Panel:
    """Calls `on_press` when a short press ends, and `on_hold` once the button has been down for `hold_s`.

    A jammed button therefore starts nothing. Both are called on gpiozero's threads.
    """

    def __init__(
        self,
        pins: Pins,
        on_press: Callable[[], None],
        on_hold: Callable[[], None],
        *,
        mock: bool = False,
        hold_s: float = HOLD_S,
    ) -> None:
        import gpiozero
        from gpiozero.pins.mock import MockFactory, MockPin

        self._on_press, self._on_hold = on_press, on_hold
        self._short = False
        self._lights: Lights = {}
        self._to_sound = iter("")
        self._closing = threading.Event()
        try:
            with ExitStack() as opened, warnings.catch_warnings():
                warnings.simplefilter("ignore")  # one for each back end that gpiozero tries in vain
                if factory := MockFactory() if mock else pin_factory():
                    opened.callback(factory.close)
                self.leds: dict[str, Any] = {
                    name: opened.enter_context(gpiozero.LED(getattr(pins, name), pin_factory=factory))
                    for name in LIGHTS
                }
                self.button = opened.enter_context(
                    gpiozero.Button(pins.button, bounce_time=BOUNCE_S, hold_time=hold_s, pin_factory=factory)
                )
                self.buzzer: Any = pins.buzzer and opened.enter_context(
                    gpiozero.Buzzer(pins.buzzer, pin_factory=factory)
                )
                self._devices = opened.pop_all()
        except Exception as error:  # each back end raises classes of its own
            raise HardwareError(
                f"cannot use the button and lights: {error} On a Raspberry Pi, install lgpio and join the "
                "group gpio; anywhere else, add --desk"
            ) from None
        self._mock = isinstance(self.button.pin, MockPin)
        self.button.when_pressed = self._pressed
        self.button.when_held = self._held
        self.button.when_released = self._released
        self._driven_mono_s = time.monotonic()
        self._blinker = threading.Thread(target=self._blink, name="panel", daemon=True)
        self._blinker.start()

    @property
    def trouble(self) -> str | None:
        stuck = time.monotonic() > self._driven_mono_s + STUCK_S
        return "the lights have stopped answering" if stuck else None

    def show(self, lights: Lights) -> None:
        """From the next tick. It touches no pin, so it cannot block."""
        self._lights = dict(lights)

    def beep(self, pattern: Pattern) -> None:
        """Sound it once, in place of whatever is sounding."""
        self._to_sound = iter(pattern.ticks)

    def close(self) -> None:
        self._closing.set()
        self._blinker.join(STUCK_S)
        if not self._blinker.is_alive():
            self._devices.close()

    def _pressed(self) -> None:
        self._short = True

    def _held(self) -> None:
        self._short = False
        self._on_hold()

    def _released(self) -> None:
        short, self._short = self._short, False
        if short:
            self._on_press()

    def _blink(self) -> None:
        while not self._closing.wait(TICK_S - time.monotonic() % TICK_S):
            self._drive(self._lights, next(self._to_sound, "."))
        self._drive({}, ".")

    def _drive(self, lights: Lights, sound: str) -> None:
        tick = int(time.monotonic() / TICK_S)
        levels = [(led, lights.get(name, OFF).lit(tick)) for name, led in self.leds.items()]
        with suppress(Exception):  # each back end has its own classes, and `trouble` tells if it lasts
            for device, level in levels + ([(self.buzzer, sound == "#")] if self.buzzer else []):
                device.value = level
                if self._mock:
                    device.pin.clear_states()  # a mock pin would remember every blink
            self._driven_mono_s = time.monotonic()
