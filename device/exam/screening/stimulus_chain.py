"""From a set-up to the sound that it plays and the front end that listens for it."""

from device.recording.results import EARS, Setup
from dsp.stimulus import waveform
from dsp.stream.front import FrontEnd, Scaling
from dsp.stream.schedule import Player, Schedule
from hal.interface import SOUND_RATE_HZ


class StimulusChain:
    def __init__(self, setup: Setup) -> None:
        stimulus, filters, amplifier = setup.protocol.stimulus, setup.protocol.filter, setup.amplifier
        calibration = setup.calibration
        self.schedule = Schedule(
            bytes.fromhex(setup.schedule_key),
            waveform(stimulus.kind, SOUND_RATE_HZ),
            SOUND_RATE_HZ,
            stimulus.rate_hz,
            stimulus.jitter_ms,
        )
        left, right = (calibration.half_span(stimulus, ear) if ear in setup.ears else 0.0 for ear in EARS)
        self.player = Player(self.schedule, (left, right))
        self.gains = (
            left * calibration.left.loopback_uv / amplifier.loopback_uv_per_count,
            right * calibration.right.loopback_uv / amplifier.loopback_uv_per_count,
        )
        """The height, in loop-back counts, that each ear's stimulus should have."""
        self.band_hz = (filters.highpass_hz, filters.lowpass_hz)
        scaling = Scaling(
            amplifier.rate_hz,
            amplifier.eeg_uv_per_count,
            amplifier.clip_counts,
            calibration.delay_ms,
            self.gains,
        )
        self.front = FrontEnd(self.schedule, scaling, self.band_hz, filters.cancel_mains)
