"""Join the streaming stages: a frame of ADC counts in, slots of clean EEG out.

A slot of EEG is resampled onto the sound card's clock, so every candidate onset falls on a whole sample
whatever the ADC's clock does.
"""

from dataclasses import dataclass

import numpy as np

from dsp.loops import loops
from dsp.stream.conditioning import EEG_RATE_HZ, Conditioner, Conditioning, SpoiltShares
from dsp.stream.frames import FRAME_S, FlagHistory, Frame, History, any_set
from dsp.stream.onsets import OnsetTracker, Slots
from dsp.stream.schedule import POSITIONS_PER_S, Schedule
from dsp.types import Flags, Floats

SWEEP_RATE_HZ = EEG_RATE_HZ
SAMPLES_PER_POSITION = SWEEP_RATE_HZ // POSITIONS_PER_S
SWEEP_TIME_MS: Floats = np.arange(-96, 144, dtype=np.float64) * (1000 / SWEEP_RATE_HZ)
"""The latencies of a sweep. A slot is longer by the span of the jitter."""
_SETTLE_S = 0.02
_UNSPOILT = SpoiltShares()


def sweep_window(from_ms: float, to_ms: float) -> slice:
    return slice(*(int(index) for index in np.searchsorted(SWEEP_TIME_MS, (from_ms, to_ms))))


@dataclass
class SlotBatch:
    slots: Slots
    eeg_uv: Floats
    """One row per slot. The sweep for position p begins at column p × SAMPLES_PER_POSITION."""
    peak_uv: Floats
    """The largest magnitude in each row; infinite where it touches a gap or a fault."""


class FrontEnd:
    """`gains` are the heights, in loop-back counts, that the two ears' stimuli should have.

    With a loop-back for each ear, the right one counts `right_weight` times in the sum that is tracked, and
    in its gain. Equal heights would cancel where the two stimuli meet with opposite polarities.
    """

    def __init__(
        self,
        schedule: Schedule,
        settings: Conditioning,
        gains: tuple[float, float],
        earphone_delay_ms: float,
        right_weight: float = 1.0,
    ) -> None:
        self._right_weight = right_weight
        self._rate_hz = rate_hz = settings.rate_hz
        self.conditioner = Conditioner(settings)
        self._stride = self.conditioner.stride
        self._slot_s = schedule.slot_s
        self.frame_samples = round(FRAME_S * rate_hz)
        self.slot_samples = len(SWEEP_TIME_MS) + (schedule.n_positions - 1) * SAMPLES_PER_POSITION
        self.tracker = OnsetTracker(schedule, rate_hz, gains)
        self._lead_s = float(SWEEP_TIME_MS[0] + earphone_delay_ms) / 1000
        self._ahead = round((self._lead_s + self.slot_samples / SWEEP_RATE_HZ + 0.003) * rate_hz)
        size = self.frame_samples
        length = (self.tracker.lock_samples // size + 2) * size
        self._raw_eeg, self._loopback = History(length, size, np.int32), History(length, size)
        self._lost, self._bad = FlagHistory(length, size), FlagHistory(length, size)
        self._eeg = History(length // self._stride, size // self._stride)
        self._settle_samples = round(_SETTLE_S * rate_hz)
        self._bad_until = self._settle_samples

    def process(self, frame: Frame) -> tuple[SlotBatch | None, SpoiltShares]:
        raw = frame.counts[:, 0]
        self._raw_eeg.extend(raw)
        self._loopback.extend(frame.loopback(self._right_weight))
        eeg_uv, faults = self.conditioner.filter(frame, raw)
        bad, spoilt = self._spread(faults, frame.first_sample)
        self._bad.mark(bad)
        self._lost.mark(frame.lost)
        self._eeg.extend(self.conditioner.cancel_mains(eeg_uv, bad, self.tracker.clock_ratio))
        slots = self.tracker.process(
            self._loopback.values, self._lost.values, self._lost.first_sample, self._ahead
        )
        return (None if slots is None else self._cut(slots)), spoilt

    def stimulus_in_eeg(self) -> bool:
        """Whether the EEG channel holds the stimulus, as it does when the two inputs are swapped."""
        end_sample = self._raw_eeg.first_sample + len(self._raw_eeg.values)
        return self.tracker.recognises(self._raw_eeg.values.astype(np.float64), end_sample)

    def _spread(self, faults: Flags | None, first_sample: int) -> tuple[Flags | None, SpoiltShares]:
        """Which samples no slot may touch: the faulty ones, and those in which the filter still rings."""
        if faults is None and self._bad_until <= first_sample:
            return None, _UNSPOILT
        size = self.frame_samples
        bad = np.zeros(size, dtype=np.bool_)
        bad[: max(0, self._bad_until - first_sample)] = True
        if faults is None:
            return bad, _UNSPOILT
        index = np.arange(size)
        # A faulty sample costs every slot that touches it, which is far more than its own length.
        reach = self._settle_samples + self.slot_samples * self._stride
        shares = []
        for fault in faults:
            latest = np.maximum.accumulate(np.where(fault, index, -reach))
            bad |= index - latest < self._settle_samples
            self._bad_until = max(self._bad_until, first_sample + latest[-1] + self._settle_samples)
            spoilt = np.count_nonzero(index - latest < reach) + max(0, latest[-1] + reach - size)
            shares.append(min(1.0, spoilt / size))
        return bad, SpoiltShares(*shares)

    def _cut(self, slots: Slots) -> SlotBatch:
        true_rate_hz = slots.period / self._slot_s
        lead, step = self._lead_s * true_rate_hz - self._bad.first_sample, true_rate_hz / self._rate_hz
        eeg_uv, peak_uv = np.empty((len(slots.origins), self.slot_samples)), np.empty(len(slots.origins))
        _resample(self._eeg.values, self._bad.values, slots.origins, lead, step, eeg_uv, peak_uv)
        return SlotBatch(slots, eeg_uv, peak_uv)


@loops
def _resample(
    eeg: Floats, bad: Flags, origins: Floats, lead: float, step: float, slots: Floats, peaks: Floats
) -> None:
    """Cubic Lagrange interpolation, every `step` samples from `lead` after each origin.

    `bad`, `origins` and `lead` are at the ADC's rate, a whole multiple of the EEG's.
    """
    stride, n, drift = len(bad) // len(eeg), slots.shape[1], step - 1
    for i in range(len(origins)):
        start = (origins[i] + lead) / stride
        low, high = int(start) - 1, int(start + step * n) + 3
        if low < 0 or high > len(eeg) or any_set(bad, low * stride, high * stride):
            peaks[i] = np.inf
            for t in range(n):
                slots[i, t] = 0.0
            continue
        # Magnitudes sort as their bits do, and only a maximum of integers can be vectorised.
        peak_bits = done = 0
        while done < n:
            # Until the drift adds up to a sample, the neighbours are consecutive, and so load as vectors.
            place = start + step * done - 1
            k, fraction = int(place), place - int(place)
            room = 1 - fraction if drift > 0 else fraction
            run = n - done if room >= abs(drift) * (n - done) else min(int(room / abs(drift)) + 1, n - done)
            near, out = eeg[k:], slots[i, done:]
            for t in range(run):
                a, b, c, d, u = near[t], near[t + 1], near[t + 2], near[t + 3], fraction + drift * t
                cubic, square = (d - a) * (1 / 6) + (b - c) * 0.5, (a + c) * 0.5 - b
                value = out[t] = b + u * (c - b - cubic - square + u * (square + u * cubic))
                peak_bits = max(peak_bits, int(np.float64(abs(value)).view(np.int64)))
            done += run
        peaks[i] = np.int64(peak_bits).view(np.float64)
