"""Playing sound to a simulated baby."""

import numpy as np

from dsp.stimulus import waveform
from hal.sources import simulated_world

QUIET = "noise_uv=0&heart_uv=0&mains_uv=0&clock_ppm=0&output_latency_ms=20"
BARE = f"{QUIET}&artefact_uv=0"
ZERO_DB_PESPL = {"click": 35.5, "am_tone": 5.5}


def half_span(kind, db_nhl=35):
    return 10 ** ((db_nhl + ZERO_DB_PESPL.get(kind, 31.5) - 112) / 20)


def train(anchors, kind="chirp", db_nhl=35, ear=0, polarities=(1,)):
    """Stereo sound with a stimulus's latency zero at each of the frames `anchors`."""
    shape = waveform(kind, 48_000)
    sound = np.zeros((max(anchors) + 1000, 2), np.float32)
    for index, anchor in enumerate(anchors):
        size = polarities[index % len(polarities)] * half_span(kind, db_nhl)
        sound[anchor - shape.anchor :, ear][: shape.samples.size] += size * shape.samples
    return sound


class Player:
    def __init__(self, sound):
        self.sound, self.frames = sound, 0

    def __call__(self, n):
        out = np.zeros((n, 2), np.float32)
        piece = self.sound[self.frames : self.frames + n]
        out[: len(piece)] = piece
        self.frames += n
        return out


def record(source, sound=None, seconds=1.0, seed=1):
    world = simulated_world(source, seed)
    if sound is not None:
        world.sound.start(Player(sound))
    return world, *world.advance(round(seconds * world.rate_hz))


def wave_v(world, eeg_uv, anchor):
    """Peak-to-trough size and latency after one stimulus, by the earphone delay that the rig declares."""
    zero = world.sample_of_frame(anchor + 48 * world.earphones.delay_ms)
    time_ms = (np.arange(eeg_uv.size) - zero) / world.true_rate_hz * 1000
    window = np.flatnonzero((time_ms > 3) & (time_ms < 18))
    peak = window[np.argmax(eeg_uv[window])]
    before, top, after = eeg_uv[peak - 1 : peak + 2].astype(float)
    shift = 0.5 * (before - after) / (before - 2 * top + after)
    return top - eeg_uv[peak : window[-1]].min(), time_ms[peak] + shift * 1000 / world.true_rate_hz


def amplitude_at(signal, frequency_hz, rate_hz):
    window = np.hanning(signal.size)
    turns = np.exp(-2j * np.pi * frequency_hz * np.arange(signal.size) / rate_hz)
    return 2 * abs(np.sum(signal * window * turns)) / window.sum()
