"""Small recordings of made-up samples, with no rig and no signal chain."""

import numpy as np
from msgspec.structs import replace

from device.recording.calibration import Calibration, EarCalibration
from device.recording.protocol import load_protocol
from device.recording.results import EARS, STIMULUS_ROW, EarResult, Outcome, Reason, Result, Setup
from hal.interface import AmplifierInfo, SampleBlock

RATE_HZ = 8000
BLOCK = 4 * RATE_HZ
EAR = EarCalibration(100.0, 50_000.0)
SETUP = Setup(
    source="sim:normal",
    simulated=True,
    amplifier=AmplifierInfo("made up", RATE_HZ, 0.02, 0.5, 2**23 - 1),
    protocol=load_protocol("newborn"),
    calibration=Calibration(EAR, EAR, 0.9),
    ears=EARS,
    schedule_key="ab" * 32,
    seeded=True,
    software="0.1.0",
)
RESULT = Result(
    {
        "left": EarResult(Outcome.PASS, Reason.RESPONSE, 900, 14.8, 3.456, 41.0, 8.25),
        "right": EarResult(Outcome.REFER, Reason.NO_RESPONSE, 5000, 82.1, 0.9, 18.5),
    }
)


def counts(n, seed=0):
    return np.random.default_rng(seed).integers(-500, 500, (n, 2), dtype=np.int32)


def stimuli(n):
    rows = np.zeros(n, STIMULUS_ROW)
    rows["slot"] = np.arange(n)
    rows["onset_sample"] = np.arange(n) * 131.25
    return rows


def record(store, n_samples=100, *, result=RESULT, subject=None, **changes):
    """Store one recording, unfinished if `result` is None, and give its folder."""
    with store.begin(replace(SETUP, **changes), subject=subject, wait=True) as writer:
        writer.add_rows("stimuli", stimuli(3))
        writer.add_samples(SampleBlock(0, counts(n_samples)))
        if result:
            writer.finish(result)
    return writer.path
