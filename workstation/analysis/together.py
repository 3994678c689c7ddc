"""Judge each level of a series again, in the light of the others."""

from dataclasses import replace

import numpy as np

from dsp.peaks import WAVES
from dsp.peaks.norms import Profile, profile_named
from dsp.presence import follow
from dsp.presence.matched import Level
from dsp.presence.unchanging import LEAST_MS_PER_DB, LEAST_SPAN_DB, FixedShape, fixed_shape
from workstation.analysis.analysis import Analysis
from workstation.analysis.tracks import tracked_peaks

HALVES_IN_DB = 10.0
"""A response is expected to halve in so many dB."""
SMALLEST_IN_NOISE_LIMITS = 2.0
"""But to be no smaller than this many times the profile's noise limit, from peak to trough."""
ONE_SIDED_95 = 1.645
DOUBT_BELOW_P = 0.05
PICK_UP_DB_PER_DB, PICK_UP_SPAN_DB = 0.85, 20
"""Pick-up grows as the stimulus does. A response grows far more slowly."""

Levels = dict[float, Analysis]


def judged_together(levels: Levels) -> tuple[Levels, tuple[str, ...]]:
    """The levels, and warnings about the series. A box's recordings keep their verdicts."""
    tested = {db: analysis.tested for db, analysis in levels.items() if analysis.tested}
    if len(tested) < 2:
        return levels, ()
    profile = profile_named(levels[min(tested)].profile)
    levels, warnings = dict(levels), []
    if shape := fixed_shape(tested):
        span = f"from {shape.levels_db[0]:g} to {shape.levels_db[-1]:g} dB"
        warnings.append(f"one shape has the same size and latency {span}: an artefact, not a response")
        for db in list(tested):
            levels[db], tested[db] = _without(shape, levels[db], tested[db])
            if db in shape.levels_db:
                levels[db] = _unproven(levels[db], "what repeats does not change with level: an artefact")
                del tested[db]

    alone = {db for db in tested if levels[db].response == "present"}
    followed = follow.follow(tested, alone, profile) if len(tested) > 1 else {}
    delays_ms = {db: found.delay_ms for db, found in followed.items() if found.present}
    sizes_uv = {db: found.match.size_uv for db, found in followed.items() if found.present and found.match}
    for db, found in followed.items():
        levels[db] = _verdict(levels[db], found, _expected_uv(db, sizes_uv, profile))
    if delays_ms and _stands_still(delays_ms):
        if _grows_as_pick_up({db: tested[db] for db in delays_ms}):
            reason = "what repeats keeps its latency and grows as the stimulus does: an artefact"
            return levels | {db: _unproven(levels[db], reason) for db in delays_ms}, (*warnings, reason)
        if max(delays_ms) - min(delays_ms) >= LEAST_SPAN_DB:
            warnings.append("the waves come no later as the level falls: record with the sound tube clamped")

    levels |= _with_pooled_noise({db: levels[db] for db in tested})
    nameable = {db: levels[db] for db in delays_ms if levels[db].nameable}
    for db, peaks in tracked_peaks(nameable, delays_ms, profile).items():
        levels[db] = replace(levels[db], peaks=peaks)
    for db in tested:
        if levels[db].response != "present":
            levels[db] = replace(levels[db], peaks=dict.fromkeys(WAVES))
    return levels, tuple(warnings)


def _unproven(analysis: Analysis, reason: str) -> Analysis:
    return replace(analysis, response="inconclusive", reason=reason, peaks=dict.fromkeys(WAVES))


def _without(shape: FixedShape, analysis: Analysis, level: Level) -> tuple[Analysis, Level]:
    """The level's own test saw the artefact, so only the series can now show a response in it."""
    parts_uv = level.shares[:, None] * shape.at(level.time_ms)
    level = replace(level, sums_uv=level.sums_uv - parts_uv, unfiltered_uv=None)
    if (traces := analysis.traces) and analysis.level_db not in shape.levels_db:
        uv = shape.at(traces.time_ms)
        traces = replace(traces, average_uv=traces.average_uv - uv, halves_uv=traces.halves_uv - uv)
    return _unproven(replace(analysis, traces=traces), "no response found beside the artefact"), level


def _expected_uv(level_db: float, sizes_uv: dict[float, float], profile: Profile) -> float:
    """The size that a response would have here, by the nearest louder level that has one."""
    smallest_uv = SMALLEST_IN_NOISE_LIMITS * profile.absent_below_nv / 1000
    if quieter := [db for db in sizes_uv if db < level_db]:
        return sizes_uv[max(quieter)] / 2
    if not (louder := [db for db in sizes_uv if db > level_db]):
        return smallest_uv
    above_uv = sizes_uv[min(louder)]
    return max(above_uv * 0.5 ** min((min(louder) - level_db) / HALVES_IN_DB, 2), min(smallest_uv, above_uv))


def _verdict(analysis: Analysis, found: follow.Followed, expected_uv: float) -> Analysis:
    if (match := found.match) is None:
        return analysis
    analysis = replace(analysis, size_uv=match.size_uv, size_error_uv=match.error_uv)
    if analysis.response == "present":
        return (
            analysis
            if found.present
            else _unproven(analysis, "what repeats is not the louder levels' response")
        )
    analysis = replace(analysis, test=follow.TEST, p_value=match.p_value)
    if found.present:
        jointly = ", with the levels just below" if match.p_value > follow.FOLLOWING_ALPHA else ""
        return replace(analysis, response="present", reason=f"it follows the other levels' response{jointly}")
    expected = f"a response of the expected {1000 * expected_uv:.0f} nV"
    if analysis.obstacle:
        doubt = analysis.obstacle
    elif match.p_value < DOUBT_BELOW_P:
        doubt = "something may follow the other levels' response, but not clearly beyond chance"
    elif max(match.size_uv, 0) + ONE_SIDED_95 * match.error_uv >= expected_uv:
        doubt = f"no response found, but the noise could hide {expected}"
    else:
        return replace(analysis, response="absent", reason=f"{expected} is excluded")
    return replace(analysis, response="inconclusive", reason=doubt)


def _stands_still(delays_ms: dict[float, float]) -> bool:
    if max(delays_ms) - min(delays_ms) < PICK_UP_SPAN_DB:
        return False
    return bool(-np.polyfit(list(delays_ms), list(delays_ms.values()), 1)[0] < LEAST_MS_PER_DB)


def _grows_as_pick_up(levels: dict[float, Level]) -> bool:
    """Judged by the loudest levels, where noise adds least."""
    loudest = [
        db for db in sorted(levels) if db >= max(levels) - PICK_UP_SPAN_DB or db in sorted(levels)[-2:]
    ]
    sizes_uv = {db: levels[db].average_uv.std() for db in loudest}
    return bool(np.polyfit(list(sizes_uv), 20 * np.log10(list(sizes_uv.values())), 1)[0] >= PICK_UP_DB_PER_DB)


def _with_pooled_noise(levels: Levels) -> Levels:
    """A single average that only bounds its own noise takes that of the levels with no response, if less."""
    silent = [a.tested.average_uv.std() for a in levels.values() if a.tested and a.response != "present"]
    if not silent:
        return {}
    pooled_nv = 1000 * float(np.median(silent))
    source = "the levels without a response"
    return {
        db: replace(a, residual_nv=pooled_nv, fsp=a.fsp * (a.residual_nv / pooled_nv) ** 2, noise_from=source)
        for db, a in levels.items()
        if a.noise_range_nv and a.noise_range_nv[0] == 0 and a.response == "present"
        if a.fsp and a.residual_nv and 0 < pooled_nv < a.residual_nv
    }
