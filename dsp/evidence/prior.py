"""What a response might look like before any sweep is seen, as plain data.

A prior only steers the search. A poor one slows a PASS, and cannot cause one.
"""

from dataclasses import dataclass, replace

import numpy as np

from dsp.errors import SignalError
from dsp.types import Floats

TIME_MS: Floats = np.arange(5, 72) / 4
"""The latencies at which a response is described. It begins when the earphone's current has stopped."""


@dataclass(frozen=True)
class Adaptation:
    """A response is smaller and later after a short interval, and recovers exponentially."""

    recovery_ms: float
    lateness_ms: float
    """After an interval of zero."""

    def __post_init__(self) -> None:
        if not (0 < self.recovery_ms <= 100 and 0 <= self.lateness_ms <= 10):
            raise SignalError("an adaptation recovers within 100 ms, from a lateness of 0 to 10 ms")

    def after(self, interval_ms: Floats, even_ms: float) -> tuple[Floats, Floats]:
        """The size and the lateness in ms after each interval, against those at an even `even_ms`."""
        tired, usual = np.exp(-interval_ms / self.recovery_ms), np.exp(-even_ms / self.recovery_ms)
        return (1 - tired) / (1 - usual), self.lateness_ms * (tired - usual)


NO_ADAPTATION = Adaptation(recovery_ms=1e-3, lateness_ms=0.0)


@dataclass(frozen=True, eq=False)
class Family:
    """One kind of ear. Its response is one of the shapes at one of the sizes, plus a smooth random rest."""

    share: float
    shapes: Floats
    """(shapes, samples), before the band-pass: equally likely, each 1 µV from wave V to its trough."""
    sizes_uv: tuple[float, ...]
    size_shares: tuple[float, ...]
    rests_uv: tuple[float, ...]
    """For each size, the rms of whatever a response has beyond its nearest shape."""
    adaptation: Adaptation = NO_ADAPTATION

    def __post_init__(self) -> None:
        if self.shapes.ndim != 2 or not self.shapes.size or not np.isfinite(self.shapes).all():
            raise SignalError("a family's shapes must be rows of finite numbers")
        if not 0 < len(self.sizes_uv) == len(self.size_shares) == len(self.rests_uv):
            raise SignalError("a family needs a share and a rest for each of its sizes")
        if not all(
            0 < value < 1e3 for value in (self.share, *self.sizes_uv, *self.size_shares, *self.rests_uv)
        ):
            raise SignalError("a family's shares, sizes and rests must be positive, and under 1000")


@dataclass(frozen=True, eq=False)
class Prior:
    families: tuple[Family, ...]
    rest: Floats
    """A matrix R such that R @ (standard normal values) is a departure from a shape, of unit rms."""
    same_family: float = 0.0
    """The chance that a baby's two ears are of one family, where both respond."""
    same_shape: float = 0.0
    """The part of that chance in which they have one shape too."""
    other_deaf: float = 0.0
    """The odds that the ear beside a responding one does not respond, and so tells nothing."""

    def __post_init__(self) -> None:
        if not self.families or any(family.shapes.shape[1] != len(self.rest) for family in self.families):
            raise SignalError(f"a prior needs families whose shapes have {len(self.rest)} samples")
        if not (0 <= self.same_shape <= self.same_family < 1 and self.other_deaf >= 0):
            raise SignalError("a prior needs 0 ≤ same_shape ≤ same_family < 1")

    @property
    def adaptations(self) -> tuple[Adaptation, ...]:
        """Each one once."""
        return tuple(dict.fromkeys(family.adaptation for family in self.families))

    def mixed_with(self, families: tuple[Family, ...], share: float) -> "Prior":
        """This prior, with `share` of it given over to other families."""
        parts = ((self.families, 1 - share), (families, share))
        mixed = [
            replace(family, share=weight * family.share / sum(member.share for member in part))
            for part, weight in parts
            for family in part
        ]
        return replace(self, families=tuple(mixed))
