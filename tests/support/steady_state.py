"""A strong simulated steady-state response, and a short protocol to follow it."""

import numpy as np
from msgspec.structs import replace

from device.recording.protocol import load_protocol

STRONG = "sim:normal?assr_uv=2&noise_uv=1&burst_share=0&heart_uv=0"
STRONG_UV = 2 * 2**0.7 * np.ptp([np.cos(x) + 0.25 * np.cos(2 * x) for x in np.linspace(0, np.pi)])
"""Peak to peak at 60 dB nHL. The bands leave the two harmonics' phases a little changed."""


def protocol(seconds=8, cycles=2, **stimulus):
    base = load_protocol("assr")
    return replace(
        base,
        stimulus=replace(base.stimulus, **stimulus),
        decision=replace(base.decision, max_seconds=seconds),
        trend=replace(base.trend, cycles_per_epoch=cycles),
    )
