"""What the titles and column names of a table say about its numbers."""

import re
from collections.abc import Iterable

from wavefive_base.errors import InputError
from workstation.readers.units import voltage_unit, words

_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
_RATE_KEY = r"(?:sampl\w*[ _]*(?:rate|freq\w*)|fs|sfreq|srate|rate_hz)"
_RATE = re.compile(rf"\b{_RATE_KEY}[\s_(\[]*(k?hz)?[)\]\s:=]*(\d[\d.,' ]*)(k?hz)?", re.I)
_SUMMARIES = {"average", "avg", "mean", "grand average", "median", "total", "sum", "sd", "std", "sem"}
_COUNTERS = {"", "index", "n", "no", "nr", "point", "sample", "sweep", "trial", "epoch", "unnamed"}
_FACTS = {"level", "intensity", "polarity", "frequency", "freq", "id", "trigger", "event"}


def is_summary(label: str) -> bool:
    """Whether a row or column is computed from the others."""
    bare = " ".join(word for word in words(label) if voltage_unit(word) is None)
    return bare in _SUMMARIES and not any(map(str.isdigit, label))


def is_counter(label: str) -> bool:
    return next(iter(words(label)), "") in _COUNTERS


def is_fact(label: str) -> bool:
    """Whether a row or column describes the sweeps, as `Level (dB)` does and `Level 80 dB` does not."""
    return next(iter(words(label)), "") in _FACTS and not any(map(str.isdigit, label))


def is_level(label: str) -> bool:
    return is_fact(label) and words(label)[0] in ("level", "intensity")


def number_in(label: str) -> float | None:
    """The number of a label that has just one, such as `0.25 ms` or `t=0,25`."""
    found = re.findall(_NUMBER, label, re.I | re.A)
    return float(found[0].replace(",", ".")) if len(found) == 1 else None


def level_in(label: str) -> float | None:
    match = re.search(r"((?<![\w)])-)?(\d+(?:[.,]\d+)?)[\s_]*db", label, re.I | re.A)
    return float((match[1] or "") + match[2].replace(",", ".")) if match else None


def ear_in(label: str) -> str | None:
    ears = {"left", "right"}.intersection(words(label))
    return ears.pop() if len(ears) == 1 else None


def unit_in(labels: Iterable[str]) -> str | None:
    """The one unit of voltage that the labels name."""
    found = set()
    for label in set(labels):
        # A lone V is also a wave, and the start of R's column names, so it counts only where a unit stands.
        if re.search(r"[(\[]\s*v\s*[)\]]|(?:^|[_/]|\bin |\bunits?\W+)v$", label, re.I):
            found.add("V")
        found.update(filter(None, (voltage_unit(word) for word in words(label) if word != "v")))
    if len(found) > 1:
        raise InputError(f"its labels mix the units {' and '.join(sorted(found))}")
    return found.pop() if found else None


def rate_in(titles: Iterable[str]) -> float | None:
    """The sample rate of a title such as `Sampling rate: 16 kHz`, unless it can be read in two ways."""
    for title in titles:
        if match := _RATE.search(title):
            kilo = (match[1] or match[3] or "").lower() == "khz"
            number = re.sub(r"[' ]", "", match[2]).rstrip(".,")
            if re.fullmatch(r"\d+([.,]\d+)?", number) and (
                kilo or not re.fullmatch(r"\d\d?\d?[.,]\d{3}", number)
            ):
                return float(number.replace(",", ".")) * (1000 if kilo else 1)
    return None
