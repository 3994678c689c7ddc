"""Analyse sweeps from another system: presence by a test on linearly filtered sweeps, then the peaks."""

from dataclasses import replace

import numpy as np

from dsp import afw
from dsp.errors import SignalError
from dsp.groups import Groups, consecutive, grouped
from dsp.peaks import WAVES, Wave, find_peaks, strongest_candidates
from dsp.peaks.norms import Profile, between, profile_named
from dsp.presence import judge
from dsp.presence.matched import SIGNS_FROM_GROUPS, Level
from dsp.presence.signflip import deviations, sign_patterns
from dsp.presence.subaverages import subaverages
from dsp.presence.sweepfilter import FilteredRows
from dsp.types import Floats, Ints
from workstation.analysis.analysis import Analysis, Response, Traces
from workstation.analysis.caveats import about_input, obstacle_to_absent
from workstation.analysis.rows import (
    MIN_SWEEPS,
    SHOWN_SAMPLES_PER_CYCLE,
    TESTED_SAMPLES_PER_CYCLE,
    accepted,
    check_enough,
    distinct,
    filtered,
    least_rows,
    row_weights,
)
from workstation.analysis.single import one_average
from workstation.readers.sweeps import Sweeps

SINGLE_POINT_FROM_ROWS = 32
DOUBT_BELOW_P = 0.02
FLAT_WITHIN = 1.25
REPLICATE_MARGIN = 2 / 3
N_NOISE_TRACES = 100
FLOOR_PERCENTILE = 90
DISAGREE_BY = 4.0
"""Among two or three traces, one that counts so much less may be the one that is right."""


def analyze_imported(sweeps: Sweeps, profile: str, *, intervals: bool) -> Analysis:
    chosen = profile_named(profile)
    check_enough(sweeps, chosen)
    if sweeps.averaged and len(sweeps.uv) == 1:
        return one_average(sweeps, chosen)
    return _replicated(sweeps, chosen, intervals=intervals)


def _replicated(sweeps: Sweeps, chosen: Profile, *, intervals: bool) -> Analysis:
    shown = filtered(sweeps, chosen, chosen.shown_ms, SHOWN_SAMPLES_PER_CYCLE)
    shown = replace(shown, kept=distinct(sweeps.uv))
    n_copies = len(sweeps.uv) - len(shown.kept)
    shown = replace(shown, kept=accepted(shown))
    counts = None if sweeps.counts is None else sweeps.counts[shown.kept]
    n_kept = len(shown.kept) if counts is None else int(counts.sum())
    if len(shown.kept) == 1 and sweeps.counts is not None:
        left = f"only 1 of the {len(sweeps.uv)} averages is left without flat ones, artefacts and copies"
        one = replace(sweeps, uv=sweeps.uv[shown.kept], counts=counts, warnings=(*sweeps.warnings, left))
        return replace(one_average(one, chosen), sweeps=sweeps.n_sweeps, rejected=sweeps.n_sweeps - n_kept)
    if len(shown.kept) < least_rows(sweeps):
        raise SignalError(
            f"too few sweeps: only {len(shown.kept)} of the {len(sweeps.uv)} are left without the flat ones, "
            f"the artefacts and {n_copies} exact copies"
        )
    tested = replace(filtered(sweeps, chosen, chosen.tested_ms, TESTED_SAMPLES_PER_CYCLE), kept=shown.kept)

    weights = row_weights(tested, counts)
    found = judge.detect(tested, weights)
    if found.found:
        shown = found.cleared(shown)

    time_ms = sweeps.time_ms[shown.columns]
    window = between(time_ms, chosen.fsp_ms)
    labels = consecutive(len(shown.kept), judge.MOST_GROUPS)
    groups = grouped(shown, shown.rate_hz, labels, weights, window)
    fsp, residual_uv = _quality(groups, window)
    spread_uv = float(groups.average_uv[window].std())
    response, reason = _judge(found, 1000 * residual_uv, 1000 * spread_uv, sweeps, chosen)
    if response == "absent" and counts is not None and len(counts) < 4:
        trusted = groups.shares / counts
        if trusted.max() > DISAGREE_BY * trusted.min():
            response, reason = "inconclusive", "no response found, but one trace holds far more than another"
    traces = Traces(time_ms, groups.average_uv, groups.halves_uv)
    if len(shown.kept) < 4:  # the averager's halves take rows in pairs
        traces = replace(traces, halves_uv=_alternate_halves(groups))
    finer = replace(tested, columns=slice(tested.columns.start, tested.columns.stop, shown.columns.step))
    analysis = replace(
        about_input(sweeps, chosen, found, n_copies),
        response=response,
        reason=reason,
        test=found.test,
        p_value=found.p_value,
        rejected=sweeps.n_sweeps - n_kept,
        fsp=fsp,
        residual_nv=1000 * residual_uv,
        traces=traces,
        tested=_level(found.cleared(finer), sweeps.time_ms, weights, residual_uv),
        obstacle=obstacle_to_absent(found, 1000 * residual_uv, sweeps, chosen),
    )
    if analysis.response != "present":
        if n_kept <= 2 and analysis.residual_nv and analysis.residual_nv > 10 * chosen.absent_below_nv:
            raise SignalError(
                f"too few sweeps: the two traces are too noisy ({residual_uv:.2g} µV) to be averages, and "
                f"single sweeps must number at least {MIN_SWEEPS}"
            )
        return analysis
    if found.reshaped:
        return analysis

    floors_uv = _noise_floors(groups, time_ms, residual_uv, chosen, sweeps.level_db)
    peaks = find_peaks(
        groups.average_uv, time_ms, residual_uv, chosen.name, sweeps.level_db, floors_uv=floors_uv
    )
    if len(groups.shares) >= afw.MIN_ROWS:
        traces = replace(traces, denoised_uv=afw.from_groups(groups, shown.rate_hz).average_uv)
    subs = subaverages(shown, time_ms, window, chosen.name, sweeps.level_db, counts) if intervals else []
    return replace(analysis, peaks=peaks, traces=traces, subaverages=tuple(subs))


def _level(rows: FilteredRows, time_ms: Floats, weights: Ints | None, noise_uv: float) -> Level | None:
    try:
        groups = grouped(rows, rows.rate_hz, consecutive(rows.shape[0], judge.MOST_GROUPS), weights)
    except SignalError:
        return None  # interference was all there was
    few = rows.shape[0] < SIGNS_FROM_GROUPS
    unfiltered_uv = rows.unfiltered() * groups.shares[:, None] if few else None
    return Level(time_ms[rows.columns], groups.sums_uv, groups.shares, noise_uv, rows.band_hz, unfiltered_uv)


def _quality(groups: Groups, window: slice) -> tuple[float, float]:
    """Fsp and residual noise. A few traces say too little at one point, so their whole window is used."""
    if len(groups.shares) >= SINGLE_POINT_FROM_ROWS:
        return float(groups.quality.fsp), groups.quality.residual_uv
    noise = float(np.sum(deviations(groups.sums_uv, groups.shares) ** 2, axis=0)[window].mean())
    return float(groups.average_uv[window].var()) / noise, noise**0.5


def _judge(
    found: judge.Presence, residual_nv: float, spread_nv: float, sweeps: Sweeps, profile: Profile
) -> tuple[Response, str]:
    if found.found:
        return "present", "the waveform repeats beyond chance"
    # Two or three traces give only a rough measure of their own noise.
    limit_nv = profile.absent_below_nv * (1 if found.test == judge.SIGN_FLIP else REPLICATE_MARGIN)
    obstacle = obstacle_to_absent(found, residual_nv, sweeps, profile)
    if obstacle and found.interference:
        doubt = obstacle
    elif residual_nv > limit_nv:
        doubt = (
            f"no response found, but {residual_nv:.0f} nV of noise could hide one "
            f"(absent needs {limit_nv:.0f} nV or less)"
        )
    elif found.p_value < DOUBT_BELOW_P:
        doubt = "something may repeat, but not clearly beyond chance"
    elif spread_nv > FLAT_WITHIN * limit_nv:
        doubt = "no response found, but the average is not flat"
    elif obstacle:
        doubt = obstacle
    else:
        return "absent", "no response, with noise low enough to have shown one"
    return "inconclusive", doubt


def _alternate_halves(groups: Groups) -> Floats:
    return np.array([groups.sums_uv[half::2].sum(axis=0) / groups.shares[half::2].sum() for half in (0, 1)])


def _noise_floors(
    groups: Groups, time_ms: Floats, residual_uv: float, profile: Profile, level_db: float | None
) -> dict[Wave, float] | None:
    """The strength that this recording's own noise seldom gives a peak in each wave's range."""
    patterns = sign_patterns(len(groups.shares))
    if len(patterns) < N_NOISE_TRACES:
        return None
    noise_uv = patterns[:: len(patterns) // N_NOISE_TRACES] @ deviations(groups.sums_uv, groups.shares)
    seen = [strongest_candidates(trace, time_ms, residual_uv, profile.name, level_db) for trace in noise_uv]
    return {wave: float(np.percentile([s[wave] for s in seen], FLOOR_PERCENTILE)) for wave in WAVES}
