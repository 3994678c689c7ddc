"""Cut the sweeps out of a continuous recording, in memory that does not grow with its length."""

import math
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.types import Ints
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import labels, limits
from workstation.readers.checks import window_samples
from workstation.readers.continuous import events, triggers
from workstation.readers.continuous.source import PIECE_SAMPLES, Source, derivation, pieces, read_piece
from workstation.readers.options import ReadOptions, choose
from workstation.readers.traces import Traces, TraceSet, settle_rate

DEFAULT_WINDOW_MS = (0.0, 15.0)
ANNOTATIONS = "annotations"
_VALUES_AT_ONCE = 1 << 20


def cut_sweeps(source: Source, options: ReadOptions) -> TraceSet:
    """The sweeps of each level, ear and frequency that the markers name."""
    weights = derivation(source, options)
    rates = {source.channels[name].rate_hz for name in weights}
    if len(rates) > 1:
        raise InputError(f"the channels {', '.join(weights)} differ in sample rate")
    trigger = _choose_trigger(source, options) if source.onsets is None else None
    together = trigger is not None and source.channels[trigger].rate_hz in rates
    raw = source.open(list(dict.fromkeys([*weights, trigger])) if trigger and together else list(weights))
    rate_hz = settle_rate(float(raw.info["sfreq"]), options)
    first, stop = _span(source, options, rate_hz)
    limits.check_samples(stop - first)

    annotated = events.read_annotations(raw, rate_hz)
    markers: events.Markers = {}
    if trigger is not None:
        triggers_raw = raw if together else source.open([trigger])
        markers = _trigger_markers(source, triggers_raw, trigger, rate_hz)
        if source.kind == "bdf" and trigger.lower() == "status" and together:
            pauses = triggers.find_pauses(pieces(raw, trigger), source.channels[trigger].to_codes)
            annotated.bad_spans += [(sample, sample) for sample in pauses]
    if source.onsets is not None:
        markers, options = {"onsets": source.onsets}, replace(options, event=None)
    # A file may mark each stimulus both ways, so annotations count only where the channel does not serve.
    elif trigger is None or (options.trigger is None and not _serves(markers, options)):
        markers = markers | annotated.markers
        _check_marker_precision(source, raw, rate_hz)
    names = events.choose_events(markers, options)
    if options.event is None and len(markers) > 1:
        of_ear = [name for name in names if options.ear is None or labels.ear_in(name) in (None, options.ear)]
        source.notes.append(f"took as stimuli: {', '.join(of_ear)}; {option('event')} chooses others")

    groups = events.by_condition(markers, names)
    n_values = sum(map(len, groups.values())) * (stop - first)
    if n_values > limits.MAX_CUT_VALUES:
        raise InputError(f"its sweeps hold {n_values:,} values; the limit is {limits.MAX_CUT_VALUES:,}")
    group = options.group or _group_size(n_values)
    limits.check_values(n_values // group)
    if group > 1:
        remedy = f"{option('group', 1)} keeps them apart"
        source.notes.append(f"each row is the mean of {group} consecutive sweeps; {remedy}")
    found = TraceSet(source.kind, holds="sweeps", notes=source.notes, warnings=source.warnings)
    found.simulated = source.simulated or annotated.simulated
    per_sweep = options.sweeps_per_row or source.count
    start_ms = 1000 * first / rate_hz + _marker_ms(source, options, rate_hz)
    for condition, onsets in groups.items():
        with found.part(condition) if len(groups) > 1 else nullcontext():
            starts, warnings = usable_starts(onsets + first, stop - first, raw.n_times, annotated.bad_spans)
            uv, counts = _cut(raw, weights, starts, stop - first, group)
            stated = counts * (per_sweep or 1) if group > 1 or per_sweep else None
            found.traces.append(Traces(uv, rate_hz, condition, start_ms, stated, warnings=tuple(warnings)))
    return found


def _marker_ms(source: Source, options: ReadOptions, rate_hz: float) -> float:
    """`start_ms` is the latency of a segment's first sample, or else of the marker."""
    if options.start_ms is None:
        return 0.0
    marker_ms = options.start_ms - (1000 * source.span[0] / rate_hz if source.span else 0)
    source.notes.append(f"{option('start_ms')} puts each marker at a latency of {marker_ms:g} ms")
    return marker_ms


def _span(source: Source, options: ReadOptions, rate_hz: float) -> tuple[int, int]:
    """The samples to cut, counted from a marker. A window is in latencies as they will be reported."""
    if source.span is not None:
        return source.span
    shift_ms = (options.delay_ms or 0) - (options.start_ms or 0)
    first_ms, last_ms = options.window_ms or DEFAULT_WINDOW_MS
    return window_samples(first_ms + shift_ms, last_ms + shift_ms, rate_hz)


def _choose_trigger(source: Source, options: ReadOptions) -> str | None:
    if options.trigger is not None:
        name = choose(options.trigger, [*source.channels, ANNOTATIONS], "trigger channel", "trigger")
        return None if name == ANNOTATIONS else name
    names = [name for name, channel in source.channels.items() if channel.role == "trigger"]
    # These hold the sum of a system's separate trigger lines.
    names = [name for name in names if name.lower() in ("status", "sti 014", "sti101")][:1] or names
    return choose(None, names, "trigger channel", "trigger") if names else None


def _trigger_markers(source: Source, raw: Any, name: str, rate_hz: float) -> events.Markers:
    own_hz = raw.info["sfreq"]
    markers = triggers.find_onsets(partial(pieces, raw, name), source.channels[name].to_codes, own_hz)
    if triggers.ANALOGUE in markers:
        source.notes.append(
            f"{name} is analogue: a stimulus is where it passes half the height of its pulses"
        )
    if markers and own_hz < rate_hz:
        source.warnings.append(
            f"{name} is sampled at {own_hz:g} Hz, so onsets may be {1000 / own_hz:.2g} ms late"
        )
    return {code: np.round(onsets * (rate_hz / own_hz)).astype(np.int64) for code, onsets in markers.items()}


def _serves(markers: events.Markers, options: ReadOptions) -> bool:
    if options.event is None:
        return bool(events.repeated(markers))
    return all(events.matching(markers, part.strip()) for part in options.event.split(","))


def _check_marker_precision(source: Source, raw: Any, rate_hz: float) -> None:
    if source.kind == "fif" and len(raw.annotations):
        error_s = float(np.spacing(np.float32(raw.annotations.onset.max()))) / 2
        if error_s * rate_hz > 0.5:
            source.warnings.append(
                f"FIF keeps annotations in single precision, so late onsets may be "
                f"{1000 * error_s:.2g} ms off; a trigger channel is exact"
            )


def _group_size(n_values: int) -> int:
    """Even, so that alternating polarities cancel within each row."""
    excess = n_values / limits.GROUP_ABOVE_VALUES
    return 1 if excess <= 1 else 2 * math.ceil(excess / 2)


def usable_starts(
    starts: Ints, length: int, n_times: int, bad_spans: list[tuple[int, int]]
) -> tuple[Ints, list[str]]:
    """The rising `starts` whose sweeps are whole and clean, and warnings about the rest."""
    outside = (starts < 0) | (starts + length > n_times)
    bad = np.zeros(len(starts), bool)
    for first, stop in bad_spans:
        bad[np.searchsorted(starts, first - length, "right") : np.searchsorted(starts, stop)] = True
    causes = {
        "reach past an end of the recording": outside,
        "touch a break or a span marked bad": bad & ~outside,
    }
    warnings = [
        f"left out {np.count_nonzero(mask)} of {len(starts)} sweeps that {cause}"
        for cause, mask in causes.items()
        if mask.any()
    ]
    if (outside | bad).all():
        raise InputError(f"no sweep is left: {'; '.join(warnings)}")
    return starts[~(outside | bad)], warnings


def _cut(
    raw: Any, weights: dict[str, float], starts: Ints, length: int, group: int
) -> tuple[NDArray[np.float32], Ints]:
    """Means of `group` consecutive sweeps, and the number of sweeps in each."""
    rows = np.arange(len(starts)) // group
    counts = np.bincount(rows)
    uv = np.zeros((len(counts), length), np.float32)
    done = 0
    while done < len(starts):
        until = min(
            int(np.searchsorted(starts, starts[done] + PIECE_SAMPLES)), done + _VALUES_AT_ONCE // length
        )
        piece = read_piece(raw, list(weights), int(starts[done]), int(starts[until - 1]) + length)
        signal_uv = np.array(list(weights.values())) @ piece
        sweeps_uv = np.lib.stride_tricks.sliding_window_view(signal_uv, length)[
            starts[done:until] - starts[done]
        ]
        touched, firsts = np.unique(rows[done:until], return_index=True)
        uv[touched] += np.add.reduceat(sweeps_uv, firsts) / counts[touched, None]
        done = until
    return uv, counts
