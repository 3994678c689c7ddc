"""The signal chains, by number. A recording is always replayed by the chain that made it.

A released chain never changes. A change that could alter a verdict adds a chain here, raises `CHAIN`, and
gives the new chain its own value or part. The recordings in tests/golden hold the old ones to their results.
"""

from collections.abc import Callable
from dataclasses import dataclass

from device.exam.loop import Examination
from device.exam.screening.decider import DECISION_1, DECISION_2
from device.exam.screening.screener import Screener, ScreenerParts
from device.exam.screening.warm_up import warm_up
from device.exam.wiring import WiringWatch
from device.recording.results import CHAIN, Setup
from dsp.stream.conditioning import is_flat
from dsp.types import Floats
from wavefive_base.errors import InputError


@dataclass(frozen=True)
class Chain:
    screener: ScreenerParts
    steady_state_is_flat: Callable[[Floats], bool]


CHAINS = {
    1: Chain(
        ScreenerParts(DECISION_1, watch=None),
        steady_state_is_flat=lambda eeg_uv: bool(eeg_uv.std() < 0.05),
    ),
    2: Chain(ScreenerParts(DECISION_2, WiringWatch), steady_state_is_flat=is_flat),
}


def chain_numbered(number: int) -> Chain:
    if number not in CHAINS:
        raise InputError(f"this recording was made by signal chain {number}: update wavefive to read it")
    return CHAINS[number]


def load_kernels() -> None:
    """For a thread that may take minutes, before one that may not measures a loop-back."""
    warm_up(CHAINS[CHAIN].screener)


def examine(setup: Setup, *, keep: bool = False) -> Examination:
    """The examination for a set-up, with its kernels compiled. `keep` retains sweeps for review."""
    chain = chain_numbered(setup.chain)
    if setup.protocol.decision.rule == "none":
        from device.exam.steady_state.monitor import SteadyStateMonitor  # its libraries are slow to import

        return SteadyStateMonitor(setup, chain.steady_state_is_flat, keep=keep)
    warm_up(chain.screener)
    return Screener(setup, chain.screener, keep=keep)
