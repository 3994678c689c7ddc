"""Gather the true replicates of each condition, on one time axis."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import independence, limits
from workstation.readers.checks import check_values, finish
from workstation.readers.options import ReadOptions, listing
from workstation.readers.sweeps import Sweeps
from workstation.readers.traces import Condition, Traces, TraceSet

FEWEST_SWEEPS = 16
"""Fewer traces than this are of use only if they are averages."""
MOST_CHANNELS = 256


def pool(found: TraceSet, options: ReadOptions) -> list[Sweeps]:
    """One Sweeps for each condition that can be read. The others become warnings on these."""
    groups: dict[Condition, list[Traces]] = defaultdict(list)
    for one in found.traces:
        groups[one.condition].append(one)
    pooled, suspects = [], []
    for condition, traces in groups.items():
        try:
            sweeps, names = _pooled(traces, found, options, alone=len(groups) == 1)
            pooled.append(finish(sweeps, options))
        except InputError as error:
            if len(groups) == 1:
                raise
            found.faults.append(f"{condition}: {error}")
            continue
        if found.holds == "unknown" and 2 <= len(sweeps.uv) <= MOST_CHANNELS:
            suspects.append((sweeps, names))
    if not pooled:
        raise InputError("; ".join([found.faults[0], *found.warnings[:1]]))
    faults = [f"left out {fault}" for fault in found.faults[:5]]
    faults += [f"left out {len(found.faults) - 5} more parts of the file"] if found.faults[5:] else []
    warnings = faults + _check_shared_noise(suspects, options)
    return [replace(sweeps, warnings=(*sweeps.warnings, *warnings)) for sweeps in pooled]


def _check_shared_noise(suspects: list[tuple[Sweeps, list[str]]], options: ReadOptions) -> list[str]:
    """A refusal, or a warning if there is doubt or the user vouches for the traces."""
    # Exact copies among single sweeps are the analysis's to leave out.
    distinct = [(np.array(list({r.tobytes(): r for r in s.uv}.values())), s) for s, _ in suspects[:200]]
    compared = [(uv, sweeps.rate_hz, sweeps.start_ms) for uv, sweeps in distinct if len(uv) > 1]
    shared = independence.shared_noise(compared) if compared else None
    if shared is None:
        return []
    names = suspects[0][1]
    is_clear = shared == "clearly"
    finding = (
        f"the traces ({listing(names[:4])}{', ...' if names[4:] else ''}) {'' if is_clear else 'may '}share "
        "their noise, as channels of one run do, and channels show a response even in a deaf ear"
    )
    advice = (
        f"choose one with {option('channel', '1')}, or give {option('replicates', True)} if they are "
        "separate runs"
    )
    if options.replicates:
        return [finding] if is_clear else []
    if is_clear:
        raise InputError(f"{finding}; {advice}")
    return [f"{finding}; {advice}"]


def _pooled(
    traces: list[Traces], found: TraceSet, options: ReadOptions, *, alone: bool
) -> tuple[Sweeps, list[str]]:
    """The sweeps, and a name for each row."""
    notes = list(dict.fromkeys(found.notes))
    runs = _runs(traces, notes, found, options)
    warnings = list(dict.fromkeys([*found.warnings, *(text for one in traces for text in one.warnings)]))
    differences = [one for one in traces if one.role == "polarity difference"]
    if len({round(one.rate_hz, 2) for one in runs}) > 1:
        notes.append(f"resampled runs of unequal rate to {min(one.rate_hz for one in runs):g} Hz")
    names = [name for one in runs for name in one.names or [""] * len(one.uv)]
    names = [repr(name) if name else f"trace {row}" for row, name in enumerate(names, 1)]
    uv, rate_hz, start_ms = _on_one_axis(runs + differences)
    uv, differences_uv = uv[: len(names)], uv[len(names) :]
    if found.holds != "sweeps" and options.start_ms is not None:
        start_ms += options.start_ms - runs[0].start_ms

    left_out = _damaged(uv, names, warnings) if found.holds == "averages" or not alone else set()
    if found.holds != "sweeps":
        rows = np.setdiff1d(np.arange(len(uv)), list(left_out))
        check_values(sound := uv[rows] if left_out else uv)
        are_sweeps = found.holds == "unknown" and not options.sweeps_per_row and len(uv) >= FEWEST_SWEEPS
        rows = rows[live := sound.max(axis=1) > sound.min(axis=1)]
        for row, what in independence.computed_traces(sound if live.all() else sound[live]).items():
            if not (are_sweeps and what == "a copy"):
                left_out.add(int(rows[row]))
                warnings.append(f"left out {names[rows[row]]}: it is {what} of others, and no replicate")
    kept = [row for row in range(len(uv)) if row not in left_out]

    counts = None
    few = len(kept) <= 2 or (len(kept) < FEWEST_SWEEPS and not alone)
    if all(one.counts is not None for one in runs):
        counts = np.concatenate([one.counts for one in runs if one.counts is not None])[kept]
    elif options.sweeps_per_row or found.holds == "averages" or (found.holds == "unknown" and few):
        counts = np.full(len(kept), options.sweeps_per_row or 1)
        if options.sweeps_per_row is None:
            what = "the traces are taken as replicate averages"
            what = "the one trace is taken as an average" if len(kept) == 1 else what
            notes.append(f"{what}; {option('sweeps_per_row')} gives the number of sweeps behind a trace")
    if found.holds == "unknown" and counts is not None and _may_be_channels(runs, len(kept), options):
        notes.append(f"if the traces are channels of one run, choose one with {option('channel', '1')}")
    usable = len(differences_uv) == len(uv) and np.isfinite(differences_uv[kept]).all()
    sweeps = Sweeps(
        uv[kept] if left_out else uv,
        rate_hz,
        start_ms,
        counts,
        differences_uv=differences_uv[kept] if usable else None,
        masked=found.masked,
        simulated=found.simulated,
        kind=found.kind,
        notes=tuple(notes),
        warnings=tuple(warnings),
        **traces[0].condition._asdict(),
    )
    return sweeps, [names[row] for row in kept]


def _may_be_channels(runs: list[Traces], n_rows: int, options: ReadOptions) -> bool:
    """Shared noise does not always show."""
    settled = runs[0].condition.channel or options.channel or options.replicates
    return 2 <= n_rows < FEWEST_SWEEPS and not settled


def _runs(traces: list[Traces], notes: list[str], found: TraceSet, options: ReadOptions) -> list[Traces]:
    """What the labels leave as replicates. A total serves where its parts are not all there."""
    runs, totals, others = ([t for t in traces if t.role == role] for role in ("run", "total", "other"))
    if sum(len(one.uv) for one in runs) < 2 and totals:
        runs, totals = totals, runs
    if not runs:
        runs, others = others, []
    if found.holds == "unknown" and options.channel is not None and traces[0].condition.channel is None:
        if picked := _picked(traces, runs, options):
            return [picked]
        found.warnings.append(f"ignored {option('channel')}: the file names no such trace")
    notes += [f"left out {name!r}, which is no replicate" for one in totals + others for name in one.names]
    return runs


def _picked(traces: list[Traces], runs: list[Traces], options: ReadOptions) -> Traces | None:
    """Where labels do not show channels, `channel` is a trace's label or its number."""
    wanted = str(options.channel).strip().casefold()
    for one in traces:
        for row, name in enumerate(one.names):
            if wanted in (name.casefold(), name.casefold().partition("(")[0].strip()):
                return replace(one, uv=one.uv[row : row + 1], names=(name,))
    if wanted.isdecimal() and sum(len(one.uv) for one in runs) <= MOST_CHANNELS:
        places = [(one, row) for one in runs for row in range(len(one.uv))]
        if not 1 <= int(wanted) <= len(places):
            raise InputError(f"no channel {wanted}: it has {len(places)} traces")
        one, row = places[int(wanted) - 1]
        return replace(one, uv=one.uv[row : row + 1], names=one.names[row : row + 1])
    return None


def _damaged(uv: NDArray[np.float32], names: list[str], warnings: list[str]) -> set[int]:
    """A few averages with gaps are left out, if any is whole."""
    bad = np.flatnonzero(~np.isfinite(uv).all(axis=1)).tolist()
    if not bad or len(bad) == len(uv):
        return set()
    warnings.append(f"left out {listing(names[row] for row in bad)}: some values are missing or not finite")
    return set(bad)


def _on_one_axis(traces: list[Traces]) -> tuple[NDArray[np.float32], float, float]:
    """The span that all of them cover, on the slowest one's samples. Also its rate and start."""
    slowest = min(traces, key=lambda one: one.rate_hz)
    period_ms = 1000 / slowest.rate_hz
    if len(traces) == 1:
        return _single(slowest.uv), slowest.rate_hz, slowest.start_ms
    first_ms = max(one.start_ms for one in traces)
    last_ms = min(one.start_ms + (one.uv.shape[1] - 1) * 1000 / one.rate_hz for one in traces)
    first = math.ceil((first_ms - slowest.start_ms) / period_ms - 1e-3)
    stop = math.floor((last_ms - slowest.start_ms) / period_ms + 1e-3) + 1
    if stop - first < limits.MIN_SAMPLES:
        raise InputError("its runs share no span of time")
    time_ms = slowest.start_ms + np.arange(first, stop) * period_ms
    parts = [_single(_at(one, time_ms, slowest.rate_hz)) for one in traces]
    return np.concatenate(parts), slowest.rate_hz, round(float(time_ms[0]), 9)


def _single(uv: NDArray[np.floating]) -> NDArray[np.float32]:
    with np.errstate(over="ignore"):  # what overflows is then named as not finite
        return uv.astype(np.float32, copy=False)


def _at(traces: Traces, time_ms: NDArray[np.floating], rate_hz: float) -> NDArray[np.floating]:
    places = (time_ms - traces.start_ms) * traces.rate_hz / 1000
    first = round(places[0])
    if np.abs(places - first - np.arange(len(places))).max() < 0.01:
        return traces.uv[:, first : first + len(places)]
    from scipy import interpolate, signal

    uv = np.nan_to_num(traces.uv.astype(float), posinf=0, neginf=0)
    if traces.rate_hz > 1.1 * rate_hz:
        uv = signal.sosfiltfilt(signal.butter(4, 0.45 * rate_hz, fs=traces.rate_hz, output="sos"), uv)
    values = interpolate.CubicSpline(np.arange(uv.shape[1]), uv, axis=1)(places)
    return np.where(np.isfinite(traces.uv).all(axis=1, keepdims=True), values, np.nan)
