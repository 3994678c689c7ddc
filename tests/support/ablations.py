"""Each denoiser with its own mechanism taken out, to show what that mechanism is worth."""

from unittest.mock import patch

import numpy as np

from dsp import afw
from dsp.denoise import cstd, diffusion, masks, nlm, shrinkage


def _no_details(details, *_):
    return [np.zeros(detail.shape[1]) for detail in details]


def _slow_bands_only(band, centre_hz):
    return np.full(band.shape[1], afw.SLOW_GAIN / (1 + (centre_hz / afw.SLOW_BELOW_HZ) ** 2))


def _no_edges(fine, *_):
    return np.zeros(len(fine), dtype=bool)


_REPLACEMENTS = {
    "tree": (cstd, "_climb_tree", _no_details),  # leaves the scales that the tree never sees
    "later levels": (cstd, "_MAX_LEVELS", 1),  # thresholds on pairs, then plain averaging
    "phase gains": (afw, "_gain", _slow_bands_only),  # a fixed low-pass
    "masks": (masks, "find_edges", _no_edges),  # a fixed low-pass
    "kept coefficients": (shrinkage, "_threshold", lambda *_: 1e30),  # a fixed low-pass
    "edge stopping": (diffusion, "_EDGE_DEVIATIONS", 1e30),  # linear diffusion: a Gaussian blur
    "patch weights": (nlm, "NOISE_VARIANCES", 1e30),  # a plain mean over the search window
}


def without(mechanism):
    """A context in which the denoiser lacks `mechanism`."""
    return patch.object(*_REPLACEMENTS[mechanism])
