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
_FACT_KEYS = {
    **dict.fromkeys(("level", "levels", "intensity", "intensities", "db", "spl"), "level_db"),
    **dict.fromkeys(("frequency", "frequencies", "freq", "freqs"), "frequency_hz"),
    **dict.fromkeys(("channel", "channels", "chan"), "channel"),
    **dict.fromkeys(("subject", "animal", "mouse"), "subject"),
    **dict.fromkeys(("attenuation", "atten", "postatten"), "attenuation"),
}
_TRIGGER_WORDS = {"status", "trigger", "triggers", "trig", "sti", "stim", "stimulus", "marker", "markers"}
_TRIGGER_WORDS |= {"event", "events", "ttl", "sync", "onset", "onsets"}

UNATTENUATED_DB = 100.0
ATTENUATION_WARNING = (
    f"it gives attenuations and no levels, so levels are {UNATTENUATED_DB:g} dB less the attenuation: "
    "only their differences are known"
)


def is_summary(label: str) -> bool:
    """Whether a row or column is computed from the others."""
    bare = " ".join(word for word in words(label) if voltage_unit(word) is None)
    return bare in _SUMMARIES and not any(map(str.isdigit, label))


def is_counter(label: str) -> bool:
    return next(iter(words(label)), "") in _COUNTERS


def is_fact(label: str) -> bool:
    """Whether a row or column describes the sweeps, as `Level (dB)` does and `Level 80 dB` does not."""
    return next(iter(words(label)), "") in _FACTS and not any(map(str.isdigit, label))


def fact_key(label: str) -> str | None:
    """The part of a trace's condition that a row or column of numbers gives, if any."""
    return None if any(map(str.isdigit, label)) else _FACT_KEYS.get(next(iter(words(label)), ""))


def is_trigger(label: str) -> bool:
    found = words(label)
    return bool(found) and found[0] in _TRIGGER_WORDS and not re.search(r"(?i)db|hz|stim\w*\W*\d", label)


def number_in(label: str) -> float | None:
    """The number of a label that has just one, such as `0.25 ms` or `t=0,25`."""
    found = re.findall(_NUMBER, label, re.I | re.A)
    return float(found[0].replace(",", ".")) if len(found) == 1 else None


def level_in(label: str) -> float | None:
    match = re.search(r"((?<![\w)])-)?(\d+(?:[.,]\d+)?)[\s_(]*db", label, re.I | re.A)
    return float((match[1] or "") + match[2].replace(",", ".")) if match else None


def frequency_in(label: str) -> float | None:
    match = re.search(r"(?<![\d.,])(\d+(?:[.,]\d+)?)[\s_]*(khz|k(?![a-z])|hz)", label, re.I | re.A)
    if match is None:
        return None
    hz = round(float(match[1].replace(",", ".")) * (1 if match[2].lower() == "hz" else 1000), 3)
    return hz if hz >= 100 else None  # a lower one is the rate of the stimuli


def hz_per_unit(label: str, highest: float) -> int:
    """Of a column of frequencies."""
    return 1000 if "khz" in label.lower() or ("hz" not in label.lower() and highest < 100) else 1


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
