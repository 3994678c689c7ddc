"""What `learn` found. It lies beside the protocol, for whoever must approve that, and names no baby."""

from pathlib import Path

import msgspec


class Gain(msgspec.Struct, frozen=True, kw_only=True):
    """Of ears that were not learnt from, under the old protocol and the new."""

    ears: int
    speedup: float
    """The old median time to a PASS over the new. `low` and `high` are its 95 % interval."""
    low: float
    high: float
    old_median_s: float
    new_median_s: float
    old_passes: int
    new_passes: int
    cut_off: int
    """Ears whose recording ended before the new protocol's verdict, so that their time is estimated."""
    seconds: list[float]
    old_shares: list[float]
    """The share of ears that have passed by each of `seconds`."""
    new_shares: list[float]


class Report(msgspec.Struct, frozen=True, kw_only=True):
    format: int = 1
    protocol_sha256: str
    name: str
    simulated: bool
    babies: int
    """Like `ears`, it includes those held out."""
    ears: int
    left_out: dict[str, int]
    """The number of recordings for each reason."""
    gain: Gain


def report_path(protocol: Path) -> Path:
    return protocol.with_suffix(".report.json")
