"""The firmware's main loop: which conversions become frames, and how they are stamped and numbered."""

import numpy as np

from hal.sim.emulators import wire
from hal.sim.emulators.chip import LEAD_IN, Chip

CATCHING_UP = (0.9, 0.6, 0.3)
"""How late the first reads after a stall are, in periods."""
STOCK_LOOP_S = 90e-6
"""A guess at the stock build's time per frame: enough for 8 kSPS and not for 16."""
TORN_BITS = 0x3A5C00


class Sampler:
    """What it sends never depends on how many conversions are taken at a time."""

    def __init__(self, chip: Chip, rng: np.random.Generator) -> None:
        self.number = 0
        """Counts frames sent, not conversions."""
        self.last_sent = wire.payloads(0, 0, 0, np.zeros((1, 0), np.int32), chip.hardware.n_channels)
        self._chip = chip
        self._clock = wire.DueClock(rng)
        self._conversion = 0
        self._stall_end = 0

    @property
    def now_us(self) -> int:
        return int(self._clock.stamps_us(np.array([self._conversion]), self._chip.true_rate_hz)[0]) % 2**32

    @property
    def n_until_unplugged(self) -> int | None:
        world = self._chip.live_world
        if world is None or world.faults.unplug_sample is None:
            return None
        return max(0, world.faults.unplug_sample + LEAD_IN - self._conversion)

    def begin(self) -> None:
        self._clock.now_us = self.now_us + 1000.0
        self._conversion = self._stall_end = 0
        if world := self._chip.live_world:
            world.restart()

    def stall(self, n: int) -> None:
        """A USB write blocked for n conversions. Nothing stores them, and the counter does not notice."""
        while n > 0:
            step = min(n, self._chip.rate_hz)
            self._chip.convert(self._conversion, step)
            self._conversion, n = self._conversion + step, n - step
        self._stall_end = self._conversion

    def take(self, n: int) -> wire.Payloads:
        first, chip = self._conversion, self._chip
        self._conversion += n
        conversions = np.arange(first, first + n)
        status, codes = chip.convert(first, n)
        late, stalled, mislaid = np.zeros(n), np.zeros(n, bool), np.zeros(n, bool)
        stall_ends = [self._stall_end]  # at first 0: DRDY was already set, so that frame is off the grid
        if world := chip.live_world:
            recent = first - len(CATCHING_UP)
            for sample, n_lost in world.faults.lost_between(max(0, recent - LEAD_IN), first + n - LEAD_IN):
                lost = np.arange(sample, sample + n_lost) + LEAD_IN
                # By turns the board stalls, and the host mislays frames that were numbered and sent.
                on_host = lost // 8192 % 3 == 2
                stalled[lost[~on_host & (lost >= first)] - first] = True
                mislaid[lost[on_host & (lost >= first)] - first] = True
                if not on_host[-1]:
                    stall_ends.append(int(lost[-1]) + 1)
        for end in stall_ends:
            for i, periods in enumerate(CATCHING_UP, end - first):
                if 0 <= i < n:
                    late[i] = max(late[i], periods)
            if first <= end < first + n:
                codes[end - first] ^= TORN_BITS  # the read ran into the next DRDY
        if chip.hardware.slow and (loop := STOCK_LOOP_S * chip.true_rate_hz) > 1:
            late = np.ceil(conversions / loop) * loop - conversions
            stalled |= late >= 1
        numbers = self.number + np.cumsum(~stalled) - 1
        self.number += n - int(stalled.sum())
        stamps_us = self._clock.stamps_us(conversions, chip.true_rate_hz, late)
        rows = wire.payloads(stamps_us, numbers, status, codes, chip.hardware.n_channels)
        if (missing := stalled | mislaid).any():
            rows = rows[~missing]
        if len(rows):
            self.last_sent = rows[-1:]
        return rows
