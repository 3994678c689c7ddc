"""Screen a model ear of your own: `python examples/own_ear.py RESPONSE.npy [DATA_DIR]`.

The file is the ear's reply to one stimulus, in µV at 16 kHz. The left ear gives it, and the right is deaf.
"""

import sys

import numpy as np
from scipy.signal import fftconvolve, find_peaks, lfilter, resample_poly

import wavefive
from dsp.stimulus import waveform

response, chirp, rng = np.load(sys.argv[1]), waveform("chirp", 48_000), np.random.default_rng(1)
screening = wavefive.Screening(ears=("left", "right"), rate_hz=16_000, seed=1, data=[*sys.argv, None][2])
sound = screening.sound(185 * 48_000)  # all of it at once; an amplifier would take it bit by bit
loopback_uv = resample_poly(sound @ [500_000, 250_000], 1, 3)

# The ear finds each chirp in the sound that it gets, and answers 0.9 ms of tube later.
match = np.abs(fftconvolve(sound[:, 0], chirp.samples[::-1]))[len(chirp.samples) - 1 :]
heard = (find_peaks(match, height=0.7 * match.max(), distance=48)[0] + chirp.anchor) / 3 + 0.9 * 16
replies = fftconvolve(np.bincount(np.rint(heard).astype(int), minlength=len(loopback_uv)), response)
eeg_uv = replies[: len(loopback_uv)] + lfilter([1], [1, -0.9], rng.normal(0, 0.6, len(loopback_uv)))

screening.feed(eeg_uv, loopback_uv)
result = screening.result()
for ear, found in result["ears"].items():
    print(f"{ear}: {found['outcome']} after {found['seconds']:.0f} s, wave V at {found['wave_v_ms']} ms")
print("recording:", result["recording"])
