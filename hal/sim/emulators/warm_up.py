"""Compiles the simulator's kernels beforehand. A driver takes a board that stops to compile for dead."""

from functools import cache

import numpy as np

from hal.sim.options import Options
from hal.sim.world import World
from hal.sound import Frames

SLOT_FRAMES = 800


@cache
def compile_kernels() -> None:
    """Play a scratch baby one burst again and again, which takes every path that a screening does."""
    slot = np.zeros((SLOT_FRAMES, 2), np.float32)
    slot[:48] = 0.01 * np.hanning(48)[:, None]
    played = 0

    def render(n: int) -> Frames:
        nonlocal played
        played += n
        return slot[np.arange(played - n, played) % SLOT_FRAMES]

    world = World(Options(rate=8000), 0)
    world.sound.start(render)
    world.advance(world.rate_hz)
