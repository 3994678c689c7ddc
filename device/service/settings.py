"""The box's settings: a TOML file, and on top of it the few changes made at the console."""

import threading
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from device.common.atomic import store_file
from device.common.errors import DamagedRecording, NewerFormat
from device.common.sealed import read_sealed, seal
from device.common.toml_file import load_toml
from device.recording.protocol import BUILT_IN, Protocol, Section, load_protocol
from device.storage.calibration_file import VALID_DAYS
from device.storage.store import DEFAULT_DATA
from hal.barcode import parse_reader
from hal.display import DEFAULT_FONT, parse_display
from hal.ds3231 import parse_rtc
from hal.panel import Pins
from wavefive_base.errors import InputError

CHANGES = "settings.json"
Value = bool | int | float | str


class Limits(Section, frozen=True):
    electrode_kohm: float = 12.0
    imbalance_kohm: float = 5.0
    electrode_seconds: float = 120.0
    """How long to wait for better contact."""
    attempts: int = 2
    """Verdicts for one ear."""
    unfinished_tries: int = 6
    """Cancelled and INCOMPLETE runs for one ear."""
    repeat_both_ears: bool = False
    require_identifier: bool = False
    identifier_seconds: float = 300.0
    """How long a scanned identifier waits for the button."""
    result_seconds: float = 600.0
    """How long the lights show a result."""
    badge_seconds: float = 1800.0
    """How long a badge lasts without a screening."""
    calibration_days: int = VALID_DAYS

    def __post_init__(self) -> None:
        self.within("electrode_kohm", 1, 40)
        self.within("imbalance_kohm", 0.5, 40)
        self.within("attempts", 1, 10)
        self.within("unfinished_tries", 1, 30)
        self.within("calibration_days", 1, 3650)
        self.within("badge_seconds", 1, 43_200)
        for key in ("electrode_seconds", "identifier_seconds", "result_seconds"):
            self.within(key, 1, 3600)


class BoxSettings(Section, frozen=True):
    source: str | None = None
    data: str = str(DEFAULT_DATA)
    protocol: str = "newborn"
    uart: str | None = None
    barcode: str | None = None
    barcode_baud: int = 9600
    badge: str = "STAFF-*"
    """A scan that fits this pattern is somebody's badge."""
    supervisors: tuple[str, ...] = ()
    """The badges that may allow a screening past the limits."""
    display: str | None = None
    texts: str | None = None
    font: str = DEFAULT_FONT
    rtc: str | None = None
    limits: Limits = Limits()
    pins: Pins = Pins()

    def __post_init__(self) -> None:
        for key in ("source", "data", "protocol", "uart", "barcode", "badge", "texts", "font"):
            text = getattr(self, key)
            if text is not None and not (text and text.isprintable()):
                raise InputError(f"{key} must not be empty or hold control characters")
        self.within("barcode_baud", 300, 115_200)
        if self.barcode is not None and parse_reader(self.barcode)[1] == self.uart:
            raise InputError("the barcode reader and the console cannot share a port")
        if not self.badge.strip("*? "):
            raise InputError("badge would fit wristbands too: give a pattern such as STAFF-*")
        if self.display is not None:
            parse_display(self.display)
        if self.rtc is not None:
            parse_rtc(self.rtc)


def load_settings(path: Path | None, **flags: str | None) -> BoxSettings:
    """The file, if any, overridden by the flags that were given. Its paths count from its own folder."""
    settings = BoxSettings()
    if path is not None:
        settings = load_toml(path, BoxSettings)
        settings = replace(settings, data=str(path.parent / settings.data))
        if settings.texts is not None:
            settings = replace(settings, texts=str(path.parent / settings.texts))
        if settings.protocol.lower() not in built_in_protocols():
            settings = replace(settings, protocol=str(path.parent / settings.protocol))
    given: dict[str, Any] = {key: flag for key, flag in flags.items() if flag is not None}
    return BoxSettings(**asdict(settings) | given)


def built_in_protocols() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


class _Changes(msgspec.Struct, frozen=True):
    format: int
    values: dict[str, Value]


class LiveSettings:
    """`limits` and `protocol` as they stand. A screening keeps those it began with."""

    def __init__(self, base: BoxSettings) -> None:
        self.base = base
        self.changes: dict[str, Value] = {}
        self.trouble: str | None = None
        self._path = Path(base.data) / CHANGES
        self._lock = threading.Lock()
        self._base_protocol = _screening_protocol(base.protocol)
        self.limits, self.protocol = self._with({})
        try:
            if self._path.exists():
                changes = read_sealed(self._path, _Changes).values
                self.limits, self.protocol = self._with(changes)
                self.changes = changes
        except NewerFormat:
            raise
        except (DamagedRecording, InputError, OSError) as error:
            self.trouble = f"the changes made at the console are ignored: {error}"

    def values(self) -> dict[str, Value]:
        return {"protocol": self.protocol.name, **asdict(self.limits)}

    def change(self, key: str, text: str) -> None:
        """Set one key durably, or with the word `default` go back to the settings file."""
        if key not in self.values():
            raise InputError("there is no such setting: `settings` lists them")
        with self._lock:
            changes = {name: value for name, value in self.changes.items() if name != key}
            if text != "default":
                changes[key] = _parse(key, text, type(self.values()[key]))
            limits, protocol = self._with(changes)
            store_file(self._path, seal(_Changes(1, changes)))
            self.limits, self.protocol, self.changes, self.trouble = limits, protocol, changes, None

    def _with(self, changes: dict[str, Value]) -> tuple[Limits, Protocol]:
        values = asdict(self.base.limits) | changes
        name = values.pop("protocol", None)
        # Only built-in names, so that the console cannot be made to read files.
        if name is not None and name not in built_in_protocols():
            raise InputError(f"protocol must be one of {', '.join(built_in_protocols())}")
        try:
            limits = msgspec.convert(values, Limits)
        except msgspec.ValidationError as error:
            raise InputError(str(error)) from None
        return limits, self._base_protocol if name is None else _screening_protocol(name)


def _screening_protocol(name_or_path: str) -> Protocol:
    protocol = load_protocol(name_or_path)
    if protocol.decision.rule == "none":
        raise InputError(f"protocol {protocol.name} gives no verdict: run it with `wavefive screen`")
    return protocol


def _parse(key: str, text: str, kind: type) -> Value:
    try:
        return msgspec.convert({"yes": "true", "no": "false"}.get(text, text), kind, strict=False)
    except msgspec.ValidationError:
        wanted = {bool: "yes or no", int: "a whole number"}.get(kind, "a number, such as 7.5")
        raise InputError(f"{key} must be {wanted}") from None
