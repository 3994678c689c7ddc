"""Analyse sweeps from another system: presence by a test on linearly filtered sweeps, then the peaks."""

from dataclasses import replace

import numpy as np

from dsp import afw
from dsp.errors import SignalError
from dsp.groups import NOISE_WEIGHTS_FROM_ROWS, Groups, chunks, consecutive, grouped
from dsp.peaks import WAVES, Wave, find_peaks, strongest_candidates
from dsp.peaks.norms import Profile, Span, between, profile_named
from dsp.presence import judge, lone
from dsp.presence.matched import SIGNS_FROM_GROUPS, Level
from dsp.presence.signflip import deviations, sign_patterns
from dsp.presence.subaverages import subaverages
from dsp.presence.sweepfilter import FilteredRows
from dsp.types import Floats, Ints
from workstation.analysis.analysis import Analysis, Response, Traces
from workstation.option_names import option
from workstation.readers.sweeps import Sweeps

MIN_SWEEPS = 16
MIN_TESTED_MS = 4.0
MIN_TESTED_SAMPLES = 10
SINGLE_POINT_FROM_ROWS = 32
REJECT_UV = 35.0
DROPOUT_SHARE = 1 / 30
DOUBT_BELOW_P = 0.02
FLAT_WITHIN = 1.25
REPLICATE_MARGIN, LONE_MARGIN = 2 / 3, 1 / 3
IMPLAUSIBLE_BELOW_NV = 0.1
SHOWN_SAMPLES_PER_CYCLE, TESTED_SAMPLES_PER_CYCLE = 8, 4
"""Of the top of the band. Faster recordings are thinned to no less than this."""
N_NOISE_TRACES = 100
FLOOR_PERCENTILE = 90
NOISIER_BY = 1.5
"""A sub-average is weighted by its sweeps unless it has this many times the power that they account for."""
DISAGREE_BY = 4.0
"""Among two or three traces, one that counts so much less may be the one that is right."""
LONE_LIKELY_P = 0.02
"""One average that is this much like a response has its peaks named, as provisional."""


def analyze_imported(sweeps: Sweeps, profile: str, *, intervals: bool) -> Analysis:
    chosen = profile_named(profile)
    _check(sweeps, chosen)
    if sweeps.averaged and len(sweeps.uv) == 1:
        return _one_average(sweeps, chosen)
    return _replicated(sweeps, chosen, intervals=intervals)


def _one_average(sweeps: Sweeps, chosen: Profile) -> Analysis:
    """Nothing repeats, so the evidence is the trace's shape, and the noise is that of its quiet parts."""
    shown = _filtered(sweeps, chosen, chosen.shown_ms, SHOWN_SAMPLES_PER_CYCLE)
    _accepted(shown)
    found = judge.without_artefact_tail(shown)
    tested = _filtered(sweeps, chosen, chosen.tested_ms, SHOWN_SAMPLES_PER_CYCLE)
    shown, tested = found.cleared(shown), found.cleared(tested)
    time_ms, uv = sweeps.time_ms[shown.columns], shown[:1]
    differences_uv = None if sweeps.differences_uv is None else sweeps.differences_uv.astype(float)
    noise = lone.noise_of(sweeps.uv[0].astype(float), sweeps.time_ms, chosen, sweeps.level_db, differences_uv)
    whole = Level(time_ms, uv, np.ones(1), noise.rms_uv, chosen.band_hz, shown.unfiltered())
    p_value = lone.shape_test(whole, chosen, sweeps.level_db)
    spread_uv = float(uv[0, between(time_ms, chosen.fsp_ms)].std())
    obstacle = _obstacle(found, 1000 * spread_uv, sweeps, chosen)
    response: Response = "inconclusive"
    if p_value <= judge.ALPHA:
        response, reason = "present", "it has a response's shape beyond chance, but no replicate confirms it"
    elif p_value <= LONE_LIKELY_P:
        reason = "it may be a response, but one average cannot show that: its peaks are provisional"
    elif obstacle or 1000 * spread_uv > LONE_MARGIN * chosen.absent_below_nv:
        reason = (
            obstacle or "one average, neither flat nor clearly a response: add a replicate or more levels"
        )
    else:
        response, reason = "absent", "the average is too flat to hold a response"
    analysis = replace(
        _about(sweeps, chosen, found, 0),
        response=response,
        reason=reason,
        test=lone.TEST,
        p_value=p_value,
        fsp=(spread_uv / noise.rms_uv) ** 2,
        residual_nv=1000 * noise.rms_uv,
        noise_from=noise.source,
        noise_range_nv=(1000 * noise.range_uv[0], 1000 * noise.range_uv[1]),
        traces=Traces(time_ms, uv[0], uv[:0]),
        tested=replace(
            whole,
            time_ms=sweeps.time_ms[tested.columns],
            sums_uv=tested[:1],
            unfiltered_uv=tested.unfiltered(),
        ),
        obstacle=obstacle,
    )
    if p_value > LONE_LIKELY_P:
        return analysis
    return replace(analysis, peaks=find_peaks(uv[0], time_ms, noise.rms_uv, chosen.name, sweeps.level_db))


def _about(sweeps: Sweeps, chosen: Profile, found: judge.Presence, n_copies: int) -> Analysis:
    """What is said of the input, with no verdict yet."""
    return Analysis(
        response="inconclusive",
        profile=chosen.name,
        sweeps=sweeps.n_sweeps,
        level_db=sweeps.level_db,
        ear=sweeps.ear,
        frequency_hz=sweeps.frequency_hz,
        simulated=sweeps.simulated,
        notes=sweeps.notes,
        warnings=sweeps.warnings + _warnings(found, n_copies, sweeps, chosen),
        nameable=not found.reshaped,
    )


def _replicated(sweeps: Sweeps, chosen: Profile, *, intervals: bool) -> Analysis:
    shown = _filtered(sweeps, chosen, chosen.shown_ms, SHOWN_SAMPLES_PER_CYCLE)
    shown = replace(shown, kept=_distinct(sweeps.uv))
    n_copies = len(sweeps.uv) - len(shown.kept)
    shown = replace(shown, kept=_accepted(shown))
    counts = None if sweeps.counts is None else sweeps.counts[shown.kept]
    n_kept = len(shown.kept) if counts is None else int(counts.sum())
    if len(shown.kept) == 1 and sweeps.counts is not None:
        left = f"only 1 of the {len(sweeps.uv)} averages is left without flat ones, artefacts and copies"
        one = replace(sweeps, uv=sweeps.uv[shown.kept], counts=counts, warnings=(*sweeps.warnings, left))
        return replace(_one_average(one, chosen), sweeps=sweeps.n_sweeps, rejected=sweeps.n_sweeps - n_kept)
    if len(shown.kept) < _least_rows(sweeps):
        raise SignalError(
            f"too few sweeps: only {len(shown.kept)} of the {len(sweeps.uv)} are left without the flat ones, "
            f"the artefacts and {n_copies} exact copies"
        )
    tested = replace(_filtered(sweeps, chosen, chosen.tested_ms, TESTED_SAMPLES_PER_CYCLE), kept=shown.kept)

    weights = _weights(tested, counts)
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
        _about(sweeps, chosen, found, n_copies),
        response=response,
        reason=reason,
        test=found.test,
        p_value=found.p_value,
        rejected=sweeps.n_sweeps - n_kept,
        fsp=fsp,
        residual_nv=1000 * residual_uv,
        traces=traces,
        tested=_level(found.cleared(finer), sweeps.time_ms, weights, residual_uv),
        obstacle=_obstacle(found, 1000 * residual_uv, sweeps, chosen),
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


def _least_rows(sweeps: Sweeps) -> int:
    return 1 if sweeps.averaged else MIN_SWEEPS


def _weights(rows: FilteredRows, counts: Ints | None) -> Ints | None:
    """For a few sub-averages, which the averager does not weigh. No flip of a sign changes them."""
    if counts is None or len(counts) >= NOISE_WEIGHTS_FROM_ROWS:
        return counts
    power = np.mean(rows[:] ** 2, axis=1)
    usual = np.quantile(power * counts, 0.5, method="lower") / counts
    variances = np.maximum(usual, power / NOISIER_BY) + 1e-200
    return np.ceil(1e6 * variances.min() / variances).astype(np.int64)


def _level(rows: FilteredRows, time_ms: Floats, weights: Ints | None, noise_uv: float) -> Level | None:
    try:
        groups = grouped(rows, rows.rate_hz, consecutive(rows.shape[0], judge.MOST_GROUPS), weights)
    except SignalError:
        return None  # interference was all there was
    few = rows.shape[0] < SIGNS_FROM_GROUPS
    unfiltered_uv = rows.unfiltered() * groups.shares[:, None] if few else None
    return Level(time_ms[rows.columns], groups.sums_uv, groups.shares, noise_uv, rows.band_hz, unfiltered_uv)


def _check(sweeps: Sweeps, profile: Profile) -> None:
    if len(sweeps.uv) < _least_rows(sweeps):
        raise SignalError(
            f"too few sweeps: got {len(sweeps.uv)}, and the noise can be measured only from {MIN_SWEEPS} "
            "sweeps (if each trace is an average, say so with "
            f"{option('sweeps_per_row')})"
        )
    time_ms = sweeps.time_ms
    first_ms, last_ms = profile.fsp_ms
    inside = time_ms[between(time_ms, (max(first_ms, profile.tested_ms[0]), last_ms))]
    if len(inside) < MIN_TESTED_SAMPLES or inside[-1] - inside[0] < MIN_TESTED_MS:
        raise SignalError(
            f"at {sweeps.rate_hz:g} Hz the sweeps run from {time_ms[0]:.3g} to {time_ms[-1]:.3g} ms, but a "
            f"{profile.name} response lies at {first_ms:g} to {last_ms:g} ms, of which at least "
            f"{MIN_TESTED_MS:g} ms and {MIN_TESTED_SAMPLES} samples are needed; "
            f"check {option('rate_hz')} and {option('start_ms')}"
        )


def _filtered(sweeps: Sweeps, profile: Profile, span_ms: Span, samples_per_cycle: int) -> FilteredRows:
    span = between(sweeps.time_ms, span_ms)
    step = max(1, int(sweeps.rate_hz / (samples_per_cycle * profile.band_hz[1]) + 1e-3))
    columns = slice(span.start, span.stop, step)
    return FilteredRows(sweeps.uv, np.arange(len(sweeps.uv)), columns, sweeps.rate_hz, profile.band_hz)


def _distinct(uv: np.ndarray) -> Ints:
    """The rows that copy no earlier one. Copied noise would repeat, as a response does."""
    digests = np.fromiter((hash(row.tobytes()) for row in uv), np.int64, len(uv))
    return np.sort(np.unique(digests, return_index=True)[1])


def _accepted(rows: FilteredRows) -> Ints:
    """Jacquin's rejection at max(2σ, 35 µV), and of dropouts, which noise weighting would trust most.

    Most sweeps of any noise pass 2σ somewhere, so the limit is never under twice the usual peak.
    """
    parts = (rows[part] for part in chunks(*rows.shape))
    peak_uv, power = np.hstack([(np.abs(part).max(axis=1), np.mean(part**2, axis=1)) for part in parts])
    if not np.isfinite(peak_uv).all():
        raise SignalError("the sweeps hold NaN or infinite values")
    if not peak_uv.any():
        raise SignalError("the sweeps are flat after the stimulus: is an electrode or the channel dead?")
    usual_uv = np.median(peak_uv[peak_uv > 0])
    limit_uv = max(2 * np.sqrt(power.mean()), REJECT_UV, 2 * usual_uv)
    return rows.kept[(peak_uv > DROPOUT_SHARE * usual_uv) & (peak_uv <= limit_uv)]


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
    obstacle = _obstacle(found, residual_nv, sweeps, profile)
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


def _obstacle(found: judge.Presence, residual_nv: float, sweeps: Sweeps, profile: Profile) -> str | None:
    first_ms, last_ms = profile.norms.range_ms("V", sweeps.level_db)
    if found.interference:
        return f"what repeats looks like {' and '.join(found.interference)}"
    if residual_nv < IMPLAUSIBLE_BELOW_NV:
        return "no response found, but the noise is too low to be EEG: check the unit"
    if sweeps.time_ms[0] > first_ms or sweeps.time_ms[-1] < last_ms:
        return f"no response found, but the sweeps do not cover wave V's {first_ms:.1f} to {last_ms:.1f} ms"
    if sweeps.rate_hz < 2 * profile.band_hz[1]:
        return "no response found, but the sample rate is too low to show all of one"
    return None


def _warnings(found: judge.Presence, n_copies: int, sweeps: Sweeps, profile: Profile) -> tuple[str, ...]:
    warnings = []
    if n_copies:
        warnings.append(f"left out {n_copies} of the {len(sweeps.uv)} rows as exact copies of earlier ones")
    if found.found and found.interference:
        effect = "too little is left to name peaks" if found.reshaped else "that may have reshaped the waves"
        warnings.append(f"took out what looks like {' and '.join(found.interference)}; {effect}")
    if sweeps.rate_hz < 2 * profile.band_hz[1]:
        warnings.append(
            f"{sweeps.rate_hz:g} Hz is too slow for a band up to {profile.band_hz[1]:g} Hz: "
            "latencies are rough"
        )
    return tuple(warnings)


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
