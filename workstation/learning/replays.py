"""Replay a recording for its slots, and judge those slots under protocols that it was not made with."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from device.exam.chains import chain_numbered
from device.exam.screening import rule
from device.exam.screening.decider import Decider
from device.exam.screening.ear import EarTest
from device.exam.screening.screener import Cut, Screener
from device.exam.session import conclude
from device.recording.protocol import Protocol
from device.recording.reader import Recording
from device.recording.results import Reason, Result, Setup
from dsp.stream.frames import FRAME_S
from dsp.stream.front import SWEEP_TIME_MS
from workstation.learning.summary import PARTS, positions_in


def follow(recording: Recording, tap: Callable[[Cut], None]) -> Result:
    """Replay it by its own chain and protocol, which settled what was played, and hand on each frame."""
    setup = recording.header.setup
    screener = Screener(setup, chain_numbered(setup.chain).screener, tap=tap)
    for block in recording.blocks():
        screener.feed(block)
        if screener.done:
            break
    return conclude(screener, recording.result.ended if recording.result else None)


class PassTime(NamedTuple):
    seconds: float
    """Infinite for an ear that does not pass."""
    cut_off: bool = False
    """Whether the recording ended first, so that `seconds` is an estimate."""


class Shadow:
    """Today's decision under `protocol`, on slots that another screening has cut."""

    def __init__(self, setup: Setup, protocol: Protocol, weeks: float | None = None) -> None:
        self._setup = replace(setup, protocol=protocol, gestational_weeks=weeks)
        self.decider: Decider | None = None
        self.ears: dict[int, EarTest] = {}
        self.reasons: dict[int, Reason] = {}

    def new_decider(self, n_positions: int) -> Decider:
        return Decider(self._setup, PARTS, n_positions)

    def take(self, cut: Cut) -> None:
        protocol = self._setup.protocol
        decider = self.decider = self.decider or self.new_decider(positions_in(cut))
        for side in cut.seconds.keys() - self.ears.keys():
            self.ears[side] = EarTest(protocol, decider.new_average(), np.eye(len(SWEEP_TIME_MS)), 0.0, False)
        if not (active := {side: self.ears[side] for side in cut.seconds if side not in self.reasons}):
            return
        decider.take(cut.batch, cut.sweeps, active)
        for side, ear in active.items():
            ear.seconds = cut.seconds[side]
            if reason := decider.look(side, ear, ear.seconds + FRAME_S > protocol.decision.max_seconds):
                self.reasons[side] = reason

    def pass_time(self, side: int, passed: bool) -> PassTime:
        """When the ear passes. `passed` says whether it did in the screening itself.

        A recording stops at its own verdict, so it shows every ear that this protocol passes sooner and none
        that it passes later. Counting those at the cut-off would make any change look good. Each is given
        the time that it would need at its mean pace so far, which errs long: evidence starts slowly.
        """
        decision = self._setup.protocol.decision
        if side in self.reasons:
            return PassTime(self.ears[side].seconds if self.reasons[side] is Reason.RESPONSE else math.inf)
        if not passed or side not in self.ears:
            return PassTime(math.inf)
        ear = self.ears[side]
        seconds = ear.seconds / max(rule.to_pass(decision, ear.statistics), 1e-9)
        too_late = seconds > decision.max_seconds or ear.statistics.picked_up
        return PassTime(math.inf if too_late else seconds, cut_off=True)
