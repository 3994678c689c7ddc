"""Units of voltage and time, as people spell them."""

import re

from wavefive_base.errors import InputError

UV_PER_UNIT = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
MS_PER_UNIT = {"s": 1e3, "ms": 1.0, "us": 1e-3}

_PREFIXES = {"micro": "u", "milli": "m", "nano": "n", "µ": "u", "μ": "u"}


def _symbol(text: str) -> str:
    text = text.strip().lower()
    for long, short in _PREFIXES.items():
        text = text.replace(long, short)
    return re.sub(r"sec(ond)?s?$", "s", re.sub(r"volts?$", "v", text))


def voltage_unit(text: str) -> str | None:
    """The key of UV_PER_UNIT that `text` spells, if any."""
    return next((unit for unit in UV_PER_UNIT if unit.lower() == _symbol(text)), None)


def time_unit(text: str) -> str | None:
    """The key of MS_PER_UNIT that `text` spells, if any."""
    return symbol if (symbol := _symbol(text)) in MS_PER_UNIT else None


def require_voltage_unit(text: str) -> str:
    unit = voltage_unit(text)
    if unit is None:
        raise InputError(f"no unit {text!r}: use one of {', '.join(UV_PER_UNIT)}")
    return unit


def words(label: str) -> list[str]:
    """The runs of letters in a label: `Time_ms` and `time (ms)` both give time, ms."""
    return re.findall(r"[^\W\d_]+", label.lower())
