"""Analyse sweeps from another system: presence by a test on linearly filtered sweeps, then the peaks."""

from dataclasses import replace

import numpy as np

from dsp import afw
from dsp.errors import SignalError
from dsp.groups import Groups, chunks, consecutive, grouped
from dsp.peaks import WAVES, Wave, find_peaks, strongest_candidates
from dsp.peaks.norms import Profile, Span, between, profile_named
from dsp.presence import judge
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
REPLICATE_MARGIN = 2 / 3
IMPLAUSIBLE_BELOW_NV = 0.1
SHOWN_SAMPLES_PER_CYCLE, TESTED_SAMPLES_PER_CYCLE = 8, 4
"""Of the top of the band. Faster recordings are thinned to no less than this."""
N_NOISE_TRACES = 100
FLOOR_PERCENTILE = 90


def analyze_imported(sweeps: Sweeps, profile: str, *, intervals: bool) -> Analysis:
    chosen = profile_named(profile)
    _check(sweeps, chosen)
    shown = _filtered(sweeps, chosen, chosen.shown_ms, SHOWN_SAMPLES_PER_CYCLE)
    shown = replace(shown, kept=_distinct(sweeps.uv))
    n_copies = len(sweeps.uv) - len(shown.kept)
    shown = replace(shown, kept=_accepted(shown))
    counts = None if sweeps.counts is None else sweeps.counts[shown.kept]
    n_kept = len(shown.kept) if counts is None else int(counts.sum())
    if len(shown.kept) < _least_rows(sweeps):
        raise SignalError(
            f"too few sweeps: only {len(shown.kept)} of the {len(sweeps.uv)} are left without the flat ones, "
            f"the artefacts and {n_copies} exact copies"
        )
    tested = replace(_filtered(sweeps, chosen, chosen.tested_ms, TESTED_SAMPLES_PER_CYCLE), kept=shown.kept)

    found = judge.detect(tested, counts)
    if found.found:
        shown = found.cleared(shown)

    time_ms = sweeps.time_ms[shown.columns]
    window = between(time_ms, chosen.fsp_ms)
    groups = grouped(shown, shown.rate_hz, consecutive(len(shown.kept), judge.MOST_GROUPS), counts, window)
    fsp, residual_uv = _quality(groups, window)
    spread_uv = float(groups.average_uv[window].std())
    response, reason = _judge(found, 1000 * residual_uv, 1000 * spread_uv, sweeps, chosen)
    traces = Traces(time_ms, groups.average_uv, groups.halves_uv)
    if len(shown.kept) < 4:  # the averager's halves take rows in pairs
        traces = replace(traces, halves_uv=_alternate_halves(groups))
    analysis = Analysis(
        response=response,
        reason=reason,
        test=found.test,
        p_value=found.p_value,
        profile=chosen.name,
        sweeps=sweeps.n_sweeps,
        rejected=sweeps.n_sweeps - n_kept,
        fsp=fsp,
        residual_nv=1000 * residual_uv,
        traces=traces,
        level_db=sweeps.level_db,
        ear=sweeps.ear,
        simulated=sweeps.simulated,
        notes=sweeps.notes,
        warnings=sweeps.warnings + _warnings(found, n_copies, sweeps, chosen),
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
    return 2 if sweeps.averaged else MIN_SWEEPS


def _check(sweeps: Sweeps, profile: Profile) -> None:
    if len(sweeps.uv) < _least_rows(sweeps):
        raise SignalError(
            f"too few sweeps: got {len(sweeps.uv)}, and the noise can be measured only from {MIN_SWEEPS} "
            "sweeps or 2 replicate averages (if each trace is an average, say so with "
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
    first_ms, last_ms = profile.norms.range_ms("V", sweeps.level_db)
    # Two or three traces give only a rough measure of their own noise.
    limit_nv = profile.absent_below_nv * (1 if found.test == judge.SIGN_FLIP else REPLICATE_MARGIN)
    if found.interference:
        doubt = f"what repeats looks like {' and '.join(found.interference)}"
    elif residual_nv > limit_nv:
        doubt = (
            f"no response found, but {residual_nv:.0f} nV of noise could hide one "
            f"(absent needs {limit_nv:.0f} nV or less)"
        )
    elif found.p_value < DOUBT_BELOW_P:
        doubt = "something may repeat, but not clearly beyond chance"
    elif spread_nv > FLAT_WITHIN * limit_nv:
        doubt = "no response found, but the average is not flat"
    elif residual_nv < IMPLAUSIBLE_BELOW_NV:
        doubt = "no response found, but the noise is too low to be EEG: check the unit"
    elif sweeps.time_ms[0] > first_ms or sweeps.time_ms[-1] < last_ms:
        doubt = f"no response found, but the sweeps do not cover wave V's {first_ms:.1f} to {last_ms:.1f} ms"
    elif sweeps.rate_hz < 2 * profile.band_hz[1]:
        doubt = "no response found, but the sample rate is too low to show all of one"
    else:
        return "absent", "no response, with noise low enough to have shown one"
    return "inconclusive", doubt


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
