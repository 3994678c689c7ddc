"""The sounds of a calibration. None is above SAFE_DBFS, whatever anyone has typed."""

from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from device.recording.results import EARS, Ear
from dsp.stimulus import waveform
from hal.interface import SOUND_RATE_HZ

SAFE_DBFS = -45.0
"""The loudest earphone that a calibration accepts, 130 dB at full scale, gives 85 dB here."""
LOOPBACK_DBFS = SAFE_DBFS - 3
"""Chirps of both polarities, which may overlap, span more than one alone."""
TONE_HZ = 1000
CHIRPS_PER_S = 20
MAX_SECONDS = 120
"""After this the sound stops by itself, in case the technician was called away."""
FADE_S = 0.02


class SoundKind(StrEnum):
    TONE = "tone"
    CHIRP = "chirp"


def half_span(level_dbfs: float) -> float:
    if not level_dbfs <= SAFE_DBFS:
        raise ValueError(f"{level_dbfs:g} dBFS is too loud for an uncalibrated earphone")
    return 10 ** (level_dbfs / 20)


class CalibrationSound:
    """A `Render` that repeats a signal in one earphone."""

    def __init__(self, signal: SoundKind, ear: Ear, level_dbfs: float) -> None:
        self._period = half_span(level_dbfs) * _period(signal)
        self._channel = EARS.index(ear)
        self._next_frame = 0

    def __call__(self, n_frames: int) -> NDArray[np.float32]:
        frames = self._next_frame + np.arange(n_frames)
        self._next_frame += n_frames
        from_edge_s = np.minimum(frames, MAX_SECONDS * SOUND_RATE_HZ - frames) / SOUND_RATE_HZ
        sound = np.zeros((n_frames, 2), np.float32)
        sound[:, self._channel] = self._period[frames % len(self._period)] * (from_edge_s / FADE_S).clip(0, 1)
        return sound


def _period(signal: SoundKind) -> NDArray[np.float64]:
    if signal is SoundKind.TONE:
        return np.sin(np.linspace(0, 2 * np.pi, SOUND_RATE_HZ // TONE_HZ, endpoint=False))
    chirp = waveform("chirp", SOUND_RATE_HZ).samples
    return np.pad(chirp, (0, SOUND_RATE_HZ // CHIRPS_PER_S - len(chirp)))
