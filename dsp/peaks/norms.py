"""What suits each kind of subject: the band, the windows, and where each wave is looked for.

The waves' ranges are search ranges, not limits of normality: they are wide enough to hold a delayed wave.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsp.errors import SignalError
from dsp.types import Floats

Wave = Literal["I", "III", "V"]
WAVES: tuple[Wave, Wave, Wave] = ("I", "III", "V")
Span = tuple[float, float]


@dataclass(frozen=True)
class Norms:
    levels_db: tuple[float, ...]
    ranges_ms: dict[Wave, tuple[Span, ...]]
    """The earliest and latest latency at each of `levels_db`."""
    before_v_ms: dict[Wave, Span]
    """How long before wave V the others come."""
    i_to_iii_ms: Span
    smoothing_ms: float
    """Standard deviation of the Gaussian that smooths the trace before slopes are taken."""
    trough_within_ms: float
    """A wave's flanks are followed no further than this."""

    def range_ms(self, wave: Wave, level_db: float | None) -> Span:
        """The search range at a level, or over all levels if it is unknown."""
        earliest, latest = zip(*self.ranges_ms[wave], strict=True)
        if level_db is None:
            return min(earliest), max(latest)
        if not math.isfinite(level_db):
            raise SignalError(f"the stimulus level must be a number of dB, not {level_db}")
        return (
            float(np.interp(level_db, self.levels_db, earliest)),
            float(np.interp(level_db, self.levels_db, latest)),
        )


_NEWBORN = Norms(
    levels_db=(0, 35, 80),
    ranges_ms={
        "I": ((2.0, 6.0), (1.6, 4.8), (1.2, 3.0)),
        "III": ((4.8, 10.0), (4.3, 8.3), (3.4, 6.2)),
        "V": ((7.0, 13.0), (6.3, 10.8), (5.3, 9.2)),
    },
    before_v_ms={"I": (3.6, 6.8), "III": (1.4, 3.3)},
    i_to_iii_ms=(1.6, 3.8),
    smoothing_ms=0.15,
    trough_within_ms=3.5,
)
_ADULT = Norms(
    levels_db=(0, 35, 80),
    ranges_ms={
        "I": ((1.8, 6.0), (1.4, 4.4), (1.1, 2.8)),
        "III": ((4.0, 9.0), (3.6, 7.2), (3.0, 5.6)),
        "V": ((6.2, 11.5), (5.5, 9.8), (4.8, 8.4)),
    },
    before_v_ms={"I": (3.2, 5.8), "III": (1.3, 3.0)},
    i_to_iii_ms=(1.5, 3.4),
    smoothing_ms=0.12,
    trough_within_ms=3.0,
)
_MOUSE = Norms(
    levels_db=(10, 90),
    ranges_ms={
        "I": ((1.0, 2.5), (0.75, 2.1)),
        "III": ((2.8, 5.0), (2.3, 4.2)),
        "V": ((4.9, 7.5), (4.4, 6.5)),
    },
    before_v_ms={"I": (2.8, 4.8), "III": (1.5, 2.6)},
    i_to_iii_ms=(1.2, 2.3),
    smoothing_ms=0.04,
    trough_within_ms=1.5,
)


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
    norms: Norms


PROFILES = {
    profile.name: profile
    for profile in (
        Profile("newborn", (30, 1500), (0.75, 20), (2, 20), (3, 13), absent_below_nv=20, norms=_NEWBORN),
        Profile("adult", (30, 1500), (0.75, 20), (2, 20), (1, 11), absent_below_nv=25, norms=_ADULT),
        Profile("mouse", (300, 3000), (0.6, 12), (1, 8), (1, 8), absent_below_nv=50, norms=_MOUSE),
    )
}
NORMS = {name: profile.norms for name, profile in PROFILES.items()}


def profile_named(name: str) -> Profile:
    try:
        return PROFILES[str(name).strip().lower()]
    except KeyError:
        raise SignalError(f"no profile {name!r}: choose one of {', '.join(PROFILES)}") from None


def norms_for(profile: str) -> Norms:
    return profile_named(profile).norms


def between(time_ms: Floats, span_ms: Span) -> slice:
    """The samples within a span of latencies. A rounding error in `time_ms` moves neither end."""
    first, stop = np.searchsorted(time_ms, (span_ms[0] - 1e-4, span_ms[1] + 1e-4))
    return slice(int(first), int(stop))
