"""What every reader returns: traces as the file has them, each with the condition that it belongs to."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.types import Ints
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import limits
from workstation.readers.options import MissingRate, ReadOptions
from workstation.readers.units import UV_PER_UNIT

RATE_TOLERANCE = 0.002
"""A stated rate and the user's agree within this: 24414 stands for 24414.0625."""

Role = Literal["run", "total", "polarity difference", "other"]
"""A run is a sweep or an average of its own sweeps. A total is labelled as a mean or sum, perhaps of runs
beside it. Others are labelled as differences, spreads and the like."""


class Condition(NamedTuple):
    """Only traces that agree in all of this can be replicates. None marks what the file leaves open."""

    subject: str | None = None
    ear: str | None = None
    frequency_hz: float | None = None
    stimulus: str | None = None
    level_db: float | None = None
    channel: str | None = None

    def __str__(self) -> str:
        units = {"ear": "{} ear", "frequency_hz": "{:g} Hz", "level_db": "{:g} dB", "channel": "channel {}"}
        known = {key: value for key, value in self._asdict().items() if value is not None}
        return ", ".join(units.get(key, "{}").format(value) for key, value in known.items()) or "unlabelled"


@dataclass(frozen=True, eq=False)
class Traces:
    """One or more traces of one condition, on one time axis."""

    uv: NDArray[np.floating]
    """Shape (traces, samples)."""
    rate_hz: float
    condition: Condition = field(default_factory=Condition)
    start_ms: float = 0.0
    counts: Ints | None = None
    """How many sweeps each is the mean of. None for single sweeps, and where the file does not say."""
    role: Role = "run"
    names: tuple[str, ...] = ()
    """The label of each, if it has one."""
    warnings: tuple[str, ...] = ()


@dataclass
class TraceSet:
    """All that one file holds."""

    kind: str
    traces: list[Traces] = field(default_factory=list)
    holds: Literal["sweeps", "averages", "unknown"] = "averages"
    """A bare table or matrix holds `unknown` traces: sweeps or averages, replicates or channels."""
    masked: bool = False
    simulated: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """What could not be read, each with its cause."""

    def add(
        self,
        uv: NDArray[np.floating],
        rate_hz: float,
        condition: Condition,
        *,
        count: float | None = None,
        start_ms: float = 0.0,
        role: Role = "run",
    ) -> None:
        """Add one average, with the facts that its file states."""
        limits.check_samples(len(uv))
        limits.check_traces(len(self.traces) + 1)
        level_db, frequency_hz = condition.level_db or 0, condition.frequency_hz or 0
        if not limits.LOWEST_DB <= level_db <= limits.HIGHEST_DB:
            raise InputError(f"its level is {level_db:g} dB, which no sound has")
        if not (0 <= frequency_hz <= limits.MAX_RATE_HZ and abs(start_ms) <= limits.MAX_WINDOW_MS):
            raise InputError(f"it states {frequency_hz:g} Hz and a start at {start_ms:g} ms: it is damaged")
        counts = np.array([round(count)]) if count and 1 <= count <= 1e9 else None
        self.traces.append(Traces(uv[None], rate_hz, condition, start_ms, counts, role))

    @contextmanager
    def part(self, name: object) -> Iterator[None]:
        """A fault within this costs the part, not the file."""
        try:
            yield
        except limits.PastLimit:
            raise
        except InputError as error:
            self.faults.append(str(error) if str(error).startswith(f"{name},") else f"{name}: {error}")
            limits.check_traces(len(self.faults))


def rate_from_period(period_us: float, options: ReadOptions) -> float:
    if not period_us > 0:
        raise InputError(f"it states a sample period of {period_us:g} µs")
    return settle_rate(round(1e6 / period_us, 4), options)


def settle_rate(stated_hz: float | None, options: ReadOptions) -> float:
    if stated_hz is None:
        if options.rate_hz is None:
            raise MissingRate(f"it does not state its sample rate: give {option('rate_hz')}")
        return options.rate_hz
    limits.check_rate(stated_hz, "the rate that it states")
    if options.rate_hz is not None and abs(options.rate_hz / stated_hz - 1) > RATE_TOLERANCE:
        raise InputError(
            f"it states a sample rate of {stated_hz:g} Hz, but {option('rate_hz')} is {options.rate_hz:g}"
        )
    return stated_hz


def settle_unit(stated: str | None, options: ReadOptions) -> tuple[float, list[str]]:
    """µV per unit of the file's values, and a note if that is an assumption."""
    if stated and options.unit and stated != options.unit:
        raise InputError(f"it states its values in {stated}, but {option('unit')} is {options.unit}")
    if unit := stated or options.unit:
        return UV_PER_UNIT[unit], []
    return 1.0, [f"no unit is stated, so the values are taken as µV; {option('unit')} overrides this"]
