"""Table 1 of Haghighi et al. (2016), and frames like those it was measured on."""

import numpy as np

from dsp.types import Floats

RUNS = 100
TABLE_1 = {  # input dB: average, scheme 1 and scheme 2, each from 64 and 128 frames
    -12: (6.09, 9.02, 11.47, 13.54, 11.82, 12.83),
    -11: (7.11, 10.11, 12.19, 14.54, 12.31, 13.59),
    -10: (8.19, 11.13, 13.22, 15.17, 13.11, 13.92),
    -9: (9.21, 12.18, 13.97, 15.81, 13.53, 14.27),
    -8: (10.13, 13.14, 14.65, 16.54, 14.18, 15.01),
    -7: (11.22, 14.18, 15.41, 17.14, 14.67, 15.35),
    -6: (12.16, 15.14, 16.02, 17.73, 15.00, 15.92),
}


def frames_at(seed: int, input_db: float, n_frames: int) -> tuple[Floats, Floats]:
    """Two cycles of 40 Hz and a quarter-size 80 Hz, each at a random phase, in white noise; and the truth."""
    rng = np.random.default_rng([seed, n_frames, round(input_db) + 100])
    turn = np.arange(118) * 2 * np.pi / 59
    first, second = rng.uniform(0, 2 * np.pi, 2)
    truth = np.sin(turn + first) + 0.25 * np.sin(2 * turn + second)
    return truth + truth.std() * 10 ** (-input_db / 20) * rng.normal(size=(n_frames, 118)), truth
