"""A known response to add to real EEG. It is a simulated baby's, so it owes nothing to the detector."""

import numpy as np

from device.exam.loop import conditioning
from device.recording.results import Setup
from dsp.evidence.prior import Adaptation
from dsp.stream.bandpass import BandPass
from dsp.stream.front import SWEEP_RATE_HZ, SWEEP_TIME_MS
from dsp.stream.schedule import Schedule
from dsp.types import Floats
from hal.interface import SOUND_RATE_HZ
from hal.sim.population import Baby

_FRAMES_PER_MS = SOUND_RATE_HZ // 1000
_FRAMES_PER_SAMPLE = SOUND_RATE_HZ // SWEEP_RATE_HZ
_LONGEST_MS = 48
"""With the band-pass's tail."""
_USUAL_INTERVAL_MS = 1000 / 61
"""The simulator states a response's size and latency at this interval."""


class KnownResponse:
    """Each ear's own shape and latency, at `size_uv` from wave V to its trough, behind the band-pass."""

    def __init__(self, baby: Baby, size_uv: float, setup: Setup) -> None:
        n_padded, self._adaptation = SOUND_RATE_HZ // 2, baby.adaptation
        filtering, hz = conditioning(setup), np.fft.rfftfreq(n_padded, 1 / SOUND_RATE_HZ)
        passed = BandPass(filtering.rate_hz, *filtering.band_hz).response(hz) * (hz < filtering.rate_hz / 2)
        spectra = [np.fft.rfft(ear.response_uv * size_uv / ear.amplitude_uv, n_padded) for ear in baby.ears]
        self._shapes = np.fft.irfft(np.array(spectra) * passed)[:, : _LONGEST_MS * _FRAMES_PER_MS]

    def in_slots(self, schedule: Schedule, first: int, n_slots: int, n_samples: int) -> Floats:
        """A row of EEG is longer than its slot, so it also holds parts of its neighbours' responses."""
        in_row = round(SWEEP_TIME_MS[0] * _FRAMES_PER_MS) + _FRAMES_PER_SAMPLE * np.arange(n_samples)
        reach = (self._shapes.shape[1] - int(in_row[0])) // schedule.slot_frames + 3
        slots = np.arange(-reach, n_slots + reach)
        positions, signs = schedule.draws(first - reach, len(slots))
        onsets = (slots + reach)[:, None] * schedule.slot_frames + positions * schedule.step_frames
        sizes, late_ms = self._after(np.diff(onsets, axis=0) / _FRAMES_PER_MS)
        starts = onsets[1:] + np.rint(late_ms * _FRAMES_PER_MS).astype(int)
        trace = np.zeros(starts.max() + self._shapes.shape[1])
        for slot, side in zip(*signs[1:].nonzero(), strict=True):
            start, shape = max(starts[slot, side], 0), self._shapes[side]
            trace[start : start + len(shape)] += sizes[slot, side] * shape
        return trace[(np.arange(n_slots)[:, None] + reach) * schedule.slot_frames + in_row]

    def _after(self, interval_ms: Floats) -> tuple[Floats, Floats]:
        if self._adaptation is None:
            return np.ones_like(interval_ms), np.zeros_like(interval_ms)
        adaptation = Adaptation(self._adaptation.recovery_ms, self._adaptation.lateness_ms)
        return adaptation.after(interval_ms, _USUAL_INTERVAL_MS)
