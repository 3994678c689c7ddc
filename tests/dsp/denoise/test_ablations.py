"""Each method must beat itself without its own mechanism, and any fixed smoothing, where it claims to.

A smooth response in white noise cannot show that, since every low-pass does well on it. So the responses here
have a sharp feature, which a fixed filter must either blur or leave in its noise. The paper's own CSTD
loses to a well-chosen blur even here, so `test_cstd` holds it to the paper's table instead.
"""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from dsp.afw import afw
from dsp.denoise.cstd import cstd
from dsp.denoise.diffusion import diffuse_image, diffuse_trace
from dsp.denoise.masks import enhance
from dsp.denoise.nlm import nlm
from dsp.denoise.quality import snr_db
from dsp.denoise.shrinkage import shrink
from tests.support.ablations import without
from tests.support.signals import RATE_HZ, TIME_MS, response, white

SPIKY = response() + np.exp(-0.5 * ((TIME_MS - 12) / 0.12) ** 2)
STEPPED = np.repeat([0.0, 1.0, 0.0, -1.0], 64)
JUMPING = np.repeat([STEPPED[32:96], -STEPPED[32:96]], 40, axis=0)


def traces(truth):
    """Eight noisy copies, and the truth for each."""
    return truth + 0.05 * white((8, len(truth))), np.tile(truth, (8, 1))


def sweeps(truth):
    """Eight sets of 64 sweeps, and the truth for each."""
    return truth + 0.2 * white((8, 64, len(truth))), np.tile(truth, (8, 1))


def image(truth):
    return truth + 0.05 * white((1, *truth.shape)), truth[None]


CASES = {
    "gaussian mask": ("masks", lambda x: enhance(x, RATE_HZ, noise=0.05 * white((8, 256), 1)), traces(SPIKY)),
    "binary mask": (
        "masks",
        lambda x: enhance(x, RATE_HZ, noise=0.05 * white((8, 256), 1), mask="binary"),
        traces(SPIKY),
    ),
    "shrinkage": ("kept coefficients", shrink, traces(SPIKY)),
    "trace diffusion": ("edge stopping", diffuse_trace, traces(STEPPED)),
    "image diffusion": ("edge stopping", diffuse_image, image(JUMPING)),
    "nlm": ("patch weights", nlm, image(JUMPING)),
    "afw": ("phase gains", lambda x: afw(x, RATE_HZ), sweeps(SPIKY)),
    "cstd, halving": ("tree", lambda x: cstd(x, algorithm="halving"), sweeps(3 * SPIKY)),
}


def best_fixed_smoothing_db(inputs, truths):
    """A Gaussian blur whose width on each axis is chosen knowing the truth."""
    if inputs.shape != truths.shape:
        inputs = inputs.mean(axis=1)
    widths = (0, 0.4, 0.5, 0.6, 0.7, 0.85, 1, 1.5, 2, 3)
    choices = [(0, *(widths[k] for k in ks)) for ks in np.ndindex((len(widths),) * (truths.ndim - 1))]
    return max(snr_db(gaussian_filter(inputs, sigma), truths) for sigma in choices)


@pytest.mark.parametrize("name", CASES)
def test_the_mechanism_does_what_no_fixed_smoothing_can(name):
    mechanism, method, (inputs, truths) = CASES[name]
    fixed_db = best_fixed_smoothing_db(inputs, truths)
    whole_db = snr_db([method(x) for x in inputs], truths)
    with without(mechanism):
        ablated_db = snr_db([method(x) for x in inputs], truths)
    assert whole_db > fixed_db > ablated_db
