"""Choose the markers that are stimuli. Every sample number here counts from the file's first sample."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsp.types import Ints
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import labels, limits
from workstation.readers.continuous.source import SIMULATED
from workstation.readers.options import ReadOptions, listing
from workstation.readers.traces import Condition

REPEATED = 8
"""A marker that occurs less often than this is not taken for the stimulus unless it is asked for."""
UNUSED = "unused"
"""Tags the stimuli of a box's export that did not enter its average."""

_BREAKS = re.compile(r"bad|edge|new segment|boundary$", re.I)

Markers = dict[str, Ints]


@dataclass
class Annotated:
    markers: Markers = field(default_factory=dict)
    bad_spans: list[tuple[int, int]] = field(default_factory=list)
    """First sample, and the one after the last. An empty span is a break between two samples."""
    simulated: bool = False


def read_annotations(raw: Any, rate_hz: float) -> Annotated:
    """The annotations of `raw`, in samples at `rate_hz`."""
    annotations, found = raw.annotations, Annotated()
    if len(annotations) > limits.MAX_MARKERS:
        raise InputError(f"it has {len(annotations):,} markers; the limit is {limits.MAX_MARKERS:,}")
    # MNE counts annotations from the start of acquisition, which precedes the first sample of a cropped file.
    starts = np.round((annotations.onset - raw.first_time) * rate_hz).astype(np.int64).tolist()
    lengths = np.round(annotations.duration * rate_hz).astype(np.int64).tolist()
    markers = defaultdict(list)
    for name, start, length in zip(map(str, annotations.description), starts, lengths, strict=True):
        if name.startswith(SIMULATED):
            found.simulated = True
        elif _BREAKS.match(name):
            found.bad_spans.append((start, start + length))
        else:
            markers[name].append(start)
    found.markers = {name: np.array(samples) for name, samples in sorted(markers.items())}
    return found


def _tags(name: str) -> set[str]:
    """What a marker answers to: `Stimulus/S  1` to itself, `Stimulus`, `S1` and `1`."""
    squeezed = "".join(name.split()).casefold()
    tags = {squeezed, *squeezed.split("/")}
    return tags | {str(int(tag[1:])) for tag in tags if re.fullmatch(r"s[0-9]{1,9}", tag)}


def matching(markers: Markers, wanted: str) -> list[str]:
    """The names that one part of the option `event` stands for."""
    if wanted in markers:
        return [wanted]
    tags = set("".join(wanted.split()).casefold().split("/"))
    return [
        name
        for name in markers
        if (tags <= _tags(name) or tags == {"all"}) and (UNUSED in tags or UNUSED not in _tags(name))
    ]


def repeated(markers: Markers) -> list[str]:
    return [name for name in markers if len(markers[name]) >= REPEATED and UNUSED not in _tags(name)]


def choose_events(markers: Markers, options: ReadOptions) -> list[str]:
    """The names of the stimulus markers."""
    if not markers:
        raise InputError(
            "it has no triggers or annotations; "
            f"if a channel carries them, name it with {option('trigger', ...)}"
        )
    held = listing(f"{name!r} ({len(samples)})" for name, samples in markers.items())
    if options.event is not None:
        names = []
        for wanted in [options.event] if options.event in markers else options.event.split(","):
            if not (found := matching(markers, wanted.strip())):
                raise InputError(f"no event {wanted.strip()!r}; the file has: {held}")
            names += found
        return list(dict.fromkeys(names))
    names = repeated(markers) or list(markers)
    # Markers that differ only in ear, level, frequency or polarity are one stimulus.
    if len({_without_variants(name) for name in names}) > 1:
        how = f"{option('event', ...)} (CODE, CODE,CODE or all)"
        raise InputError(f"choose the stimulus with {how}; the file has: {held}")
    return names


def _without_variants(name: str) -> str:
    return re.sub(r"(?i)\b(left|right|positive|negative)\b|-?[\d.]+\s*(db|k?hz)", "", name[:200])


def by_condition(markers: Markers, names: list[str]) -> dict[Condition, Ints]:
    groups = defaultdict(list)
    for name in names:
        text = name[:200]
        condition = Condition(
            None, labels.ear_in(text), labels.frequency_in(text), None, labels.level_in(text)
        )
        groups[condition].append(markers[name])
    limits.check_traces(len(groups))
    return {key: np.unique(np.concatenate(samples)) for key, samples in groups.items()}
