"""Mistakes that one could make in computing the evidence, for the audit to find."""

from unittest.mock import patch

import numpy as np

from device.exam.screening.decider import Decider
from dsp.evidence.detector import Detector
from dsp.evidence.martingale import Evidence
from dsp.stream.front import SAMPLES_PER_POSITION, sweep_window


def peeking():
    """The template learns from a frame's sweeps, and then scores those same sweeps."""
    score = Detector.score

    def twice(self, ear, positions, signs, scored, *others):
        evidence = self.ears[ear]
        before = evidence.log_value, evidence.log_peak, evidence.last_position
        score(self, ear, positions, signs, scored, *others)
        evidence.log_value, evidence.log_peak, evidence.last_position = before
        score(self, ear, positions, signs, scored, *others)

    return patch.object(Detector, "score", twice)


def forgiving():
    """The evidence starts again from 1 whenever it falls below that, as repeating until a PASS would."""
    add = Evidence.add

    def from_one(self, *arguments):
        add(self, *arguments)
        self.log_value = max(self.log_value, 0.0)

    return patch.object(Evidence, "add", from_one)


def choosy():
    """A sweep is rejected for a dip in the EEG after its drawn onset, not for the noise in its whole slot."""
    take = Decider.take

    def rejecting(self, batch, sweeps, active):
        wave_v = SAMPLES_PER_POSITION * batch.slots.positions + sweep_window(8.25, 9).start
        dips = np.take_along_axis(batch.eeg_uv, wave_v, axis=1) < -0.5 * batch.eeg_uv.std(axis=1)[:, None]
        sweeps.scored[dips.T] = False
        take(self, batch, sweeps, active)

    return patch.object(Decider, "take", rejecting)


WRONG_WAYS = (peeking, forgiving, choosy)
