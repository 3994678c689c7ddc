"""One weight for each frame, the average they give, and the noise left in it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.averaging import QUIETEST
from dsp.denoise.checks import as_image
from dsp.errors import SignalError
from dsp.groups import chunks, noise_weights
from dsp.types import Floats

_MEDIAN_FRAMES = 1024


def inverse_variance_weights(frames: NDArray[Any]) -> Floats:
    """Haghighi's equation 4. A flat frame gets 0, and a nearly flat one cannot take over."""
    return _weights_about(frames, centre=0.0, floor=QUIETEST)


def unbiased_weights(frames: NDArray[Any]) -> Floats:
    """Equal weights, but less for frames that lie further than usual from the median frame.

    Equation 4 favours frames in which noise happens to cancel the response. In a band as narrow as the
    paper's that takes a third off the amplitude.
    """
    step = -(-len(frames) // _MEDIAN_FRAMES)
    return _weights_about(frames, np.median(frames[::step], axis=0), floor=1.0)


def given_weights(weights: ArrayLike, n_frames: int) -> Floats:
    values = np.asarray(weights, dtype=np.float64)
    if values.shape != (n_frames,) or not np.all(np.isfinite(values) & (values > 0)):
        raise SignalError(f"expected a positive weight for each of the {n_frames} rows")
    return values / values.sum()


def weighted_average(frames: ArrayLike, weights: ArrayLike | None = None) -> Floats:
    """Haghighi's baseline, equation 3. `weights`, such as sub-averages' sweep counts, replace equation 4."""
    frames = as_image(frames, "weighted averaging", min_sweeps=1)
    return _combine(_shares(frames, weights), frames)


def noise_traces(frames: ArrayLike, weights: ArrayLike | None = None, n_traces: int = 16) -> Floats:
    """Traces like the noise left in `weighted_average`: its residuals, summed with fixed random signs."""
    frames = as_image(frames, "estimating the noise")
    shares = _shares(frames, weights)
    signed = np.random.default_rng(0).choice([-1.0, 1.0], (n_traces, len(frames))) * shares
    residuals = _combine(signed - np.outer(signed.sum(axis=1), shares), frames)
    return residuals / np.sqrt(max(1 - float(shares @ shares), 1e-12))


def _shares(frames: NDArray[Any], weights: ArrayLike | None) -> Floats:
    return inverse_variance_weights(frames) if weights is None else given_weights(weights, len(frames))


def _combine(shares: Floats, frames: NDArray[Any]) -> Floats:
    total = np.zeros((*shares.shape[:-1], frames.shape[1]))
    for part in chunks(*frames.shape):
        total += shares[..., part] @ frames[part]
    return total


def _weights_about(frames: NDArray[Any], centre: Floats | float, floor: float) -> Floats:
    """Noise weights from each frame's variance about `centre`. They sum to 1, and a flat frame gets 0."""
    live = frames.max(axis=1) > frames.min(axis=1)
    parts = (np.subtract(frames[part], centre, dtype=np.float64) for part in chunks(*frames.shape))
    variance = np.concatenate([part.var(axis=1) for part in parts])
    weights = np.zeros(len(frames))
    weights[live] = noise_weights(variance[live], floor)
    return weights / weights.sum()
