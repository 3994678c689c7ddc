"""What suits each kind of subject. The peak ranges of the same names are in `dsp.peaks.norms`."""

from dataclasses import dataclass

from wavefive_base.errors import InputError

Span = tuple[float, float]


@dataclass(frozen=True)
class Profile:
    name: str
    band_hz: Span
    shown_ms: Span
    """Latencies that are averaged and searched for peaks. The stimulus artefact lies before them."""
    tested_ms: Span
    """Latencies that decide presence, as far as the sweeps reach."""
    fsp_ms: Span
    absent_below_nv: float
    """`absent` needs the residual noise to be no more than this."""


PROFILES = {
    profile.name: profile
    for profile in (
        Profile("newborn", (30, 1500), (0.75, 20), (2, 20), (3, 13), absent_below_nv=20),
        Profile("adult", (30, 1500), (0.75, 20), (2, 20), (1, 11), absent_below_nv=25),
        Profile("mouse", (300, 3000), (0.6, 12), (1, 8), (1, 8), absent_below_nv=50),
    )
}


def profile_named(name: str) -> Profile:
    try:
        return PROFILES[str(name).strip().lower()]
    except KeyError:
        raise InputError(f"no profile {name!r}: choose one of {', '.join(PROFILES)}") from None
