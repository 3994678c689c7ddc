"""Arrays that begin on a cache line. A vector that straddles two lines takes twice as long to store."""

import math

import numpy as np

from dsp.types import Floats

LINE = 8
"""How many doubles a cache line holds. Each row begins on one if its length is a multiple of this."""


def aligned_zeros(*shape: int) -> Floats:
    spare = np.zeros(math.prod(shape) + LINE)
    return spare[-spare.ctypes.data // spare.itemsize % LINE :][: math.prod(shape)].reshape(shape)
