"""Keep the traces that the user asked for, and one channel of them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers.options import ReadOptions, choose, listing
from workstation.readers.traces import Condition, Traces, TraceSet

USUAL_CHANNELS = ("eeg", "abr", "cz")
_NAMES = {"subject": "subject", "ear": "ear", "frequency_hz": "frequency", "level_db": "level"}
_SAME_SIDE = {"left": r"\b[am]1\b", "right": r"\b[am]2\b"}


def select(found: TraceSet, options: ReadOptions) -> TraceSet:
    """The options pick among what the file states, and state what it does not."""
    traces = found.traces
    for key in _NAMES:
        if (wanted := getattr(options, key)) is not None:
            traces = _narrowed(traces, key, wanted)
    stimuli = list(dict.fromkeys(filter(None, (one.condition.stimulus for one in traces))))
    if options.event is not None and stimuli:
        chosen = choose(options.event, stimuli, "stimulus", "event")
        traces = [one for one in traces if one.condition.stimulus == chosen]
    if options.replicates and options.channel is None and found.holds == "unknown":
        traces = [_stating(one, channel=None) for one in traces]
    ears, notes = defaultdict(list), list(found.notes)
    for one in traces:
        ears[one.condition.subject, one.condition.ear].append(one)
    kept = [one for ear in ears.values() for one in _one_channel(ear, found, options, notes)]
    return replace(found, traces=kept, notes=notes)


def require_one(conditions: Iterable[Condition], keys: Iterable[str]) -> None:
    """Ask for the option that is missing, if the conditions differ in any of these fields."""
    conditions = list(conditions)
    for key in keys:
        if len({getattr(condition, key) for condition in conditions}) > 1:
            what, keyword = _NAMES.get(key, key), "event" if key == "stimulus" else key
            held = _held(conditions, key)
            raise InputError(f"choose the {what} with {option(keyword, ...)}; the file has: {held}")


def _held(conditions: Iterable[Condition], key: str) -> str:
    values = list(dict.fromkeys(getattr(condition, key) for condition in conditions))
    if key == "frequency_hz":
        return listing(f"{hz:g} Hz" if hz else "0 (no tone)" for hz in sorted(values, key=lambda v: v or 0))
    if key == "level_db":
        values = [None if db is None else f"{db:g} dB" for db in sorted(values, key=lambda v: v or 0)]
    return listing(value or "unlabelled" for value in values)


def _stating(traces: Traces, **facts: Any) -> Traces:
    return replace(traces, condition=traces.condition._replace(**facts))


def _narrowed(traces: list[Traces], key: str, wanted: Any) -> list[Traces]:
    def matches(stated: Any) -> bool:
        if isinstance(stated, str):
            return bool(stated.casefold() == wanted.casefold())
        # Half-octave steps such as 11313.7 Hz are typed rounded.
        return stated is not None and abs(stated - wanted) <= (0.005 * wanted if "hz" in key else 1e-3)

    if chosen := [one for one in traces if matches(getattr(one.condition, key))]:
        return chosen
    unlabelled = [one for one in traces if getattr(one.condition, key) is None]
    if key == "frequency_hz":
        has_tones = len(unlabelled) < len(traces)
        if not wanted or has_tones or any(one.condition.stimulus == "click" for one in traces):
            unlabelled, wanted = [] if wanted else unlabelled, wanted or None
    if unlabelled:
        return [_stating(one, **{key: wanted}) for one in unlabelled]
    what = {"ear": "{} ear", "level_db": "level of {:g} dB", "frequency_hz": "stimulus of {:g} Hz"}
    missing = what.get(key, "subject {!r}").format(wanted or 0)
    raise InputError(f"no {missing}; the file has: {_held((one.condition for one in traces), key)}")


def _one_channel(
    traces: list[Traces], found: TraceSet, options: ReadOptions, notes: list[str]
) -> list[Traces]:
    """Of one ear's traces. Channels share their noise, so they are never pooled."""
    names = list(dict.fromkeys(one.condition.channel or "unlabelled" for one in traces))
    if not any(one.condition.channel for one in traces):
        return traces
    usual = [name for name in names if _is_usual(name.lower(), traces[0].condition.ear)]
    if options.channel is not None:
        chosen = choose(
            re.sub(r"(?i)^ch[a-z]*[\s._]*(?=\d+$)", "", options.channel), names, "channel", "channel"
        )
    elif len(names) == 1:
        return traces
    elif len(usual) == 1:
        chosen = usual[0]
        notes.append(f"read channel {chosen} of {len(names)}; {option('channel')} chooses another")
    else:
        otherwise = f", or give {option('replicates', True)} if they are separate runs"
        raise InputError(
            f"channels are not replicates: choose one with {option('channel', ...)}"
            f"{otherwise if found.holds == 'unknown' else ''}; the file has: {listing(names)}"
        )
    return [one for one in traces if (one.condition.channel or "unlabelled") == chosen]


def _is_usual(name: str, ear: str | None) -> bool:
    """Audiologists read the channel from the vertex or forehead to the stimulated ear."""
    same_side = ear is not None and re.search(_SAME_SIDE[ear], name) and re.search(r"\b(c|fp?)z\b", name)
    return name in (*USUAL_CHANNELS, "ipsi") or bool(same_side)
