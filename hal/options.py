"""The `?name=value&...` options of a source, real or simulated.

Each kind of source declares its options as a dataclass. The functions here make its fields, and each
field carries the rule by which `read_options` converts its text. A plain field takes the text as it is.
"""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import MISSING, field, fields
from typing import Any, TypeVar

from hal.errors import SourceError

T = TypeVar("T")
_FORMS = "hackeeg:PORT, alsa:DEVICE, iio:DEVICE, sim:normal, sim:term, sim:preterm or sim:deaf"


def split_source(source: str) -> tuple[str, str, dict[str, str]]:
    """Kind, target and options. Nothing is unescaped, so a path stands as it is typed."""
    name, _, query = source.partition("?")
    kind, _, target = name.partition(":")
    if kind not in ("hackeeg", "alsa", "iio", "sim") or not target or "\0" in source:
        raise SourceError(f"no source {source!r}: use {_FORMS}")
    options: dict[str, str] = {}
    for item in filter(None, query.split("&")):
        key, _, value = item.partition("=")
        if not value:
            raise SourceError(f"source option {item!r} must have the form NAME=VALUE")
        if key in options:
            raise SourceError(f"source option {key!r} is given twice")
        options[key] = value
    return kind, target, options


def number(low: float, high: float, default: object = None, *, needs: str = "") -> Any:
    """A default of MISSING makes the option required. Without the option `needs`, it would do nothing."""

    def convert(text: str) -> float:
        if not low <= float(text) <= high:
            raise ValueError(text)
        return float(text)

    return _option(convert, f"a number from {low:g} to {high:g}", default, needs=needs)


def integer(default: int | None, *, name: str = "") -> Any:
    """`name` is what the user types, where that differs from the field's name."""
    return _option(int, "a whole number", default, name=name)


def channels(*default: int) -> Any:
    """One channel, or the left ear's and the right ear's."""

    def convert(text: str) -> tuple[int, ...]:
        return tuple(map(int, text.split(",", 1)))

    return _option(convert, "a channel's number, or two as in 2,3", default)


def choice(*choices: object, default: object = None) -> Any:
    by_text = {str(one): one for one in choices}
    return _option(by_text.__getitem__, " or ".join(by_text), default)


def switch(default: bool) -> Any:
    return _option(lambda text: {"on": True, "off": False}[text.lower()], "on or off", default)


def _option(convert: Callable[[str], object], wanted: str, default: object, **more: str) -> Any:
    return field(default=default, metadata={"convert": convert, "wanted": wanted, **more})


def read_options(declared: type[T], kind: str, texts: Mapping[str, str]) -> T:
    """Fill the dataclass `declared` from the texts. `kind` begins each error message."""
    known = {f.metadata.get("name") or f.name: f for f in fields(declared)}  # type: ignore[arg-type]
    values = {}
    for name, text in texts.items():
        if name not in known:
            close = difflib.get_close_matches(name, known, n=3)
            advice = f"did you mean {' or '.join(close)}?" if close else f"it takes {', '.join(known)}"
            raise SourceError(f"{kind}: has no option {name!r}; {advice}")
        rule = known[name].metadata
        try:
            values[known[name].name] = rule.get("convert", str)(text)
        except (ValueError, KeyError):
            raise SourceError(f"{kind}: option {name} = {text!r} must be {rule['wanted']}") from None
        if rule.get("needs") and rule["needs"] not in texts:
            raise SourceError(f"{kind}: option {name} does nothing without {rule['needs']}")
    for name, option in known.items():
        if option.default is MISSING and name not in texts:
            raise SourceError(f"{kind}: needs the option {name}, which is never guessed")
    return declared(**values)
