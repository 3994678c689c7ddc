"""A learnt prior, as a protocol file and a recording's header hold it.

Whatever its values, it cannot raise the rate of false passes. The limits keep it from doing other harm: the
shipped prior keeps a share, the work for each sweep is bounded, and a header has room for it.
"""

from typing import Annotated

import msgspec
from msgspec import Meta

from device.recording.subjects import MAX_WEEKS, MIN_WEEKS

MAX_FAMILIES = 4
LEAST_SHIPPED_SHARE = 0.15
SHAPE_SAMPLES = 73


class _Table(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    pass


class LearntFamily(_Table, frozen=True, kw_only=True):
    """Ears whose responses are alike, but for their latency, their slowness and their size."""

    share: Annotated[float, Meta(ge=1e-3, le=1)]
    latency_ms: Annotated[float, Meta(ge=5, le=15)]
    latency_sd_ms: Annotated[float, Meta(ge=0.1, le=3)]
    stretch_sd: Annotated[float, Meta(ge=0, le=0.3)]
    """Of the logarithm, like `size_sd`."""
    size_uv: Annotated[float, Meta(ge=0.03, le=2)]
    size_sd: Annotated[float, Meta(ge=0.05, le=1)]
    rest: Annotated[float, Meta(ge=0.01, le=1)]
    """The rms of what one ear's response has beyond the shape, over its size."""
    recovery_ms: Annotated[float, Meta(ge=1e-3, le=50)]
    lateness_ms: Annotated[float, Meta(ge=0, le=10)]
    shape: tuple[Annotated[float, Meta(ge=-2, le=2)], ...]
    """Every 0.25 ms, from 8 ms before the latency."""

    def __post_init__(self) -> None:
        if len(self.shape) != SHAPE_SAMPLES or not 0.9 < max(self.shape) - min(self.shape) < 1.1:
            raise ValueError(f"shape must be {SHAPE_SAMPLES} numbers that span 1")


class Maturing(_Table, frozen=True, kw_only=True):
    """How responses change with gestational age. The families describe babies of the mean age."""

    mean_weeks: Annotated[float, Meta(ge=MIN_WEEKS, le=MAX_WEEKS)]
    sd_weeks: Annotated[float, Meta(ge=0, le=24)]
    latency_ms_per_week: Annotated[float, Meta(ge=-0.5, le=0.5)]
    log_size_per_week: Annotated[float, Meta(ge=-0.2, le=0.2)]

    def __post_init__(self) -> None:
        if self.sd_weeks * max(abs(self.latency_ms_per_week) / 3, abs(self.log_size_per_week)) > 1:
            raise ValueError("the change with age is too steep for so wide a range of ages")


class LearntPrior(_Table, frozen=True, kw_only=True):
    simulated: bool
    """Whether any of its babies was."""
    babies: Annotated[int, Meta(ge=1, le=10**9)]
    shipped_share: Annotated[float, Meta(ge=LEAST_SHIPPED_SHARE, le=0.99)]
    same_family: Annotated[float, Meta(ge=0, le=0.95)]
    """The chance that a baby's second ear takes after its first, like `same_shape`."""
    same_shape: Annotated[float, Meta(ge=0, le=0.95)]
    maturing: Maturing | None = None
    families: Annotated[tuple[LearntFamily, ...], Meta(min_length=1, max_length=MAX_FAMILIES)]

    def __post_init__(self) -> None:
        if self.same_shape > self.same_family:
            raise ValueError("same_shape must not exceed same_family")
