"""Play the default chirp train in one ear and measure it in the loop-back: the calibration's tool."""

import os

import numpy as np

from device.recording.protocol import Filter, Stimulus
from device.recording.results import EARS, Ear
from dsp.stimulus import waveform
from dsp.stream.conditioning import Conditioning
from dsp.stream.frames import Framer
from dsp.stream.front import FrontEnd
from dsp.stream.schedule import Player, Schedule
from hal.interface import SOUND_RATE_HZ, Rig, SampleBlock


def measure_loopback(rig: Rig, ear: Ear, half_span: float, seconds: float) -> float | None:
    """The loop-back's µV per digital unit, or None if the stimulus was not found there."""
    stimulus, filters, info, side = Stimulus(), Filter(), rig.amplifier.info, EARS.index(ear)
    shape = waveform(stimulus.kind, SOUND_RATE_HZ)
    schedule = Schedule(os.urandom(32), shape, SOUND_RATE_HZ, stimulus.rate_hz, stimulus.jitter_ms)
    schedule.play(side, 0)
    band_hz = (filters.highpass_hz, filters.lowpass_hz)
    settings = Conditioning(info.rate_hz, info.eeg_uv_per_count, info.clip_counts, band_hz, False)
    front = FrontEnd(schedule, settings, gains=(1.0, 1.0), earphone_delay_ms=0.0)
    framer = Framer(front.frame_samples)
    total, found, samples = 0.0, 0, 0
    try:
        rig.sound.start(Player(schedule, (half_span, half_span)).render)
        rig.amplifier.start()
        while samples < seconds * info.rate_hz:
            for block in rig.amplifier.read(0.25):
                if not isinstance(block, SampleBlock):
                    continue
                samples = block.first_sample + len(block.counts)
                for frame in framer.process(block.first_sample, block.counts):
                    batch, _ = front.process(frame)
                    if batch:
                        total += float(np.nansum(batch.slots.gains[:, 1, side]))
                        found += int(np.isfinite(batch.slots.gains[:, 1, side]).sum())
    finally:
        rig.sound.stop()
        rig.amplifier.stop()
    return total / found * info.loopback_uv_per_count / half_span if found >= 16 else None
