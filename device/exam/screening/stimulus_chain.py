"""From a set-up to the sound that it plays and the front end that listens for it."""

from device.exam.loop import conditioning
from device.recording.results import Setup
from dsp.stimulus import waveform
from dsp.stream.front import FrontEnd
from dsp.stream.schedule import Player, Schedule
from hal.interface import SOUND_RATE_HZ


class StimulusChain:
    def __init__(self, setup: Setup) -> None:
        stimulus, amplifier, calibration = setup.protocol.stimulus, setup.amplifier, setup.calibration
        self.schedule = Schedule(
            bytes.fromhex(setup.schedule_key),
            waveform(stimulus.kind, SOUND_RATE_HZ),
            SOUND_RATE_HZ,
            stimulus.rate_hz,
            stimulus.jitter_ms,
        )
        left, right = setup.half_spans()
        self.player = Player(self.schedule, (left, right))
        self.gains = (
            left * calibration.left.loopback_uv / amplifier.loopback_uv_per_count,
            right * calibration.right.loopback_uv / amplifier.loopback_uv_per_count,
        )
        """The height, in loop-back counts, that each ear's stimulus should have."""
        self.front = FrontEnd(self.schedule, conditioning(setup), self.gains, calibration.delay_ms)
