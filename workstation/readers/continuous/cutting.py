"""Cut the sweeps out of a continuous recording, in memory that does not grow with its length."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.types import Ints
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import limits
from workstation.readers.checks import window_samples
from workstation.readers.continuous import events, triggers
from workstation.readers.continuous.source import PIECE_SAMPLES, Source, derivation, pieces, read_piece
from workstation.readers.options import ReadOptions, choose
from workstation.readers.sweeps import Sweeps
from workstation.readers.traces import settle_rate

DEFAULT_WINDOW_MS = (0.0, 15.0)
ANNOTATIONS = "annotations"
_VALUES_AT_ONCE = 1 << 20


def cut_sweeps(source: Source, options: ReadOptions) -> list[Sweeps]:
    """One Sweeps for each level and ear that the markers name."""
    weights = derivation(source, options)
    rates = {source.channels[name].rate_hz for name in weights}
    if len(rates) > 1:
        raise InputError(f"the channels {', '.join(weights)} differ in sample rate")
    trigger = _choose_trigger(source, options)
    together = trigger is not None and source.channels[trigger].rate_hz in rates
    raw = source.open([*weights, trigger] if trigger and together else list(weights))
    rate_hz = settle_rate(float(raw.info["sfreq"]), options)
    first, stop = window_samples(*options.window_ms or DEFAULT_WINDOW_MS, rate_hz)
    limits.check_samples(stop - first)

    annotated = events.read_annotations(raw, rate_hz)
    markers: events.Markers = {}
    if trigger is not None:
        markers = _trigger_markers(source, raw if together else source.open([trigger]), trigger, rate_hz)
    # A file may mark each stimulus both ways, so annotations count only where the channel does not serve.
    if trigger is None or (options.trigger is None and not _serves(markers, options)):
        markers = markers | annotated.markers
        _check_marker_precision(source, raw, rate_hz)
    names = events.choose_events(markers, options)
    if options.event is None and len(markers) > 1:
        source.notes.append(f"took as stimuli: {', '.join(names)}; {option('event')} chooses others")

    groups = events.by_level_and_ear(markers, names)
    n_values = sum(map(len, groups.values())) * (stop - first)
    group = options.group or _group_size(n_values)
    limits.check_values(n_values // group)
    if group > 1:
        remedy = f"{option('group', 1)} keeps them apart"
        source.notes.append(f"each row is the mean of {group} consecutive sweeps; {remedy}")
    found, averaged = [], group > 1 or options.sweeps_per_row is not None
    for (level_db, ear), onsets in groups.items():
        starts, warnings = usable_starts(onsets + first, stop - first, raw.n_times, annotated.bad_spans)
        uv, counts = _cut(raw, weights, starts, stop - first, group)
        found.append(
            Sweeps(
                uv,
                rate_hz,
                start_ms=1000 * first / rate_hz,
                counts=counts * (options.sweeps_per_row or 1) if averaged else None,
                level_db=level_db,
                ear=ear,
                simulated=source.simulated or annotated.simulated,
                kind=source.kind,
                notes=tuple(dict.fromkeys(source.notes)),
                warnings=(*source.warnings, *warnings),
            )
        )
    return found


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
