"""What is said of imported sweeps whatever the test finds."""

from dsp.peaks.norms import Profile
from dsp.presence import judge
from workstation.analysis.analysis import Analysis
from workstation.readers.sweeps import Sweeps

IMPLAUSIBLE_BELOW_NV = 0.1


def about_input(sweeps: Sweeps, chosen: Profile, found: judge.Presence, n_copies: int) -> Analysis:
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


def obstacle_to_absent(
    found: judge.Presence, residual_nv: float, sweeps: Sweeps, profile: Profile
) -> str | None:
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
