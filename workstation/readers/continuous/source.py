"""What the continuous formats have in common."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.types import Floats, Ints
from workstation.option_names import option
from workstation.readers.options import ReadOptions, choose
from workstation.readers.selection import USUAL_CHANNELS
from workstation.readers.traces import settle_unit
from workstation.readers.units import words

PIECE_SAMPLES = 1 << 18
SIMULATED = "SIMULATED"
"""An annotation or description that starts with this marks a file as simulated."""

_TRIGGER_WORDS = {"status", "trigger", "triggers", "trig", "sti", "stim", "marker", "markers"}


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str | None = "V"
    """None if the file states no voltage."""
    gain: float = 1.0
    """MNE gives the file's values times this."""
    role: str = "eeg"
    """`eeg`, `trigger` or `other`."""
    rate_hz: float | None = None
    """Where channels can differ in rate."""
    to_codes: Callable[[Floats], Floats] = np.asarray
    """From the distinct values of a trigger channel, as MNE gives them, to the codes that were sent."""


@dataclass
class Source:
    kind: str
    channels: dict[str, Channel]
    open: Callable[[list[str]], Any]
    """Gives an unloaded MNE Raw that has at least these channels, which share one rate."""
    simulated: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    onsets: Ints | None = None
    """The samples of the stimuli, where no channel or annotation gives them."""
    span: tuple[int, int] | None = None
    """In a file of segments: the first sample of one and that after its last, counted from its stimulus."""
    count: int | None = None
    """In a file of averages: the sweeps behind each, or 1 if it does not say."""

    @property
    def has_trigger(self) -> bool:
        return any(channel.role == "trigger" for channel in self.channels.values())


def role_by_name(name: str) -> str:
    return "trigger" if _TRIGGER_WORDS.intersection(words(name)) else "eeg"


def derivation(source: Source, options: ReadOptions) -> dict[str, float]:
    """The chosen channel minus its reference, as µV per value of each channel that takes part."""
    signals = [name for name, channel in source.channels.items() if channel.role != "trigger"]
    eeg = [name for name in signals if source.channels[name].role == "eeg"]
    usual = (
        eeg
        if len(eeg) == 1
        else [name for name in eeg if name.lower().removeprefix("eeg ") in USUAL_CHANNELS]
    )
    if options.channel is None and len(usual) == 1:
        name = usual[0]
    else:
        name = choose(options.channel, signals, "channel", "channel")
    if options.channel is None and len(signals) > 1:
        remedy = f"{option('channel')} and {option('reference')} choose others"
        source.notes.append(f"read channel {name} of {len(signals)}; {remedy}")

    shares = {name: 1.0}
    if options.reference is not None:
        wanted = [options.reference] if options.reference in signals else options.reference.split(",")
        references = {choose(part.strip(), signals, "reference channel", "reference") for part in wanted}
        for reference in sorted(references):
            shares[reference] = shares.get(reference, 0.0) - 1 / len(references)
    weights = {}
    for name, share in shares.items():
        channel = source.channels[name]
        if options.unit is not None and channel.unit is not None:
            # A header's unit is often wrong, and its owner cannot edit it as they could a table.
            uv_per_unit = settle_unit(None, options)[0]
            if options.unit != channel.unit:
                source.notes.append(f"took {name} as {options.unit}; the file states {channel.unit}")
        else:
            uv_per_unit, notes = settle_unit(channel.unit, options)
            source.notes += notes
        weights[name] = share * uv_per_unit / channel.gain
    return weights


def read_piece(raw: Any, names: list[str], start: int, stop: int) -> NDArray[np.float64]:
    # By index, because MNE takes a name such as `eeg` for a channel type.
    return raw.get_data([raw.ch_names.index(name) for name in names], start, stop)


def pieces(raw: Any, name: str) -> Iterator[tuple[int, Floats]]:
    """One channel from end to end: each piece with its first sample."""
    for start in range(0, raw.n_times, PIECE_SAMPLES):
        yield start, read_piece(raw, [name], start, min(start + PIECE_SAMPLES, raw.n_times))[0]
