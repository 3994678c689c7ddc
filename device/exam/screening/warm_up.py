"""Compile or load every kernel before acquisition starts, by screening a second of made-up signal."""

from functools import cache

import numpy as np

from device.exam.screening.screener import Screener, ScreenerParts
from device.recording.calibration import Calibration, EarCalibration
from device.recording.protocol import Protocol
from device.recording.results import EARS, Setup
from hal.interface import AmplifierInfo, SampleBlock


@cache
def warm_up(parts: ScreenerParts) -> None:
    left, right = (EarCalibration(100.0, loopback_uv) for loopback_uv in (1e5, 5e4))
    amplifier = AmplifierInfo("warm-up", 16_000, 0.02, 0.5, 2**23)
    setup = Setup(
        "", True, amplifier, Protocol("warm-up"), Calibration(left, right, 0.0), EARS, "00", True, ""
    )
    screener = Screener(setup, parts)
    counts = np.random.default_rng(0).normal(0, 100, (16_000, 2))
    counts[:, 1] += screener.render(48_000).reshape(16_000, 3, 2).mean(axis=1) @ (2e5, 1e5)
    screener.feed(SampleBlock(0, counts.astype(np.int32)))
    screener.progress()
