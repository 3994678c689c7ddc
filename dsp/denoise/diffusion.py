"""Perona-Malik diffusion of a trace or a sweep image, after Abdullah and Ekal (2014).

Values flow between neighbours at the rate 1 / (1 + (|gradient| / γ)²), so noise spreads out while steep
flanks stay. Nothing flows through the edges: the mean is kept, and no new extreme appears.

The paper takes a time step of 1, which is unstable: the limit is 1/2 in one dimension and 1/4 in two. It
gives neither γ nor the number of steps, so those defaults are ours.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dsp.denoise.checks import as_image, as_noise, as_trace, check_count, check_positive
from dsp.denoise.quality import robust_deviation, sweep_noise
from dsp.errors import SignalError
from dsp.types import Floats

STEPS = 20
MAX_STEPS = 1000
_EDGE_DEVIATIONS = 2.0
_BLOCK_VALUES = 1 << 17


def diffuse_trace(
    trace: ArrayLike,
    edge: float | None = None,
    *,
    noise: ArrayLike | None = None,
    steps: int = STEPS,
    time_step: float = 0.25,
) -> Floats:
    """One dimension. `edge` is γ, in the data's unit per sample.

    By default γ is twice the rms slope of `noise` (traces of noise alone), or of the trace's own noise taken
    as white. Where slopes are well under γ, this is a Gaussian blur of √(2 steps time_step) samples.
    """
    trace = as_trace(trace, "diffusion")
    _check_scheme(steps, time_step, dimensions=1)
    if edge is None:
        # A smooth response cancels in third differences, which have ten times a white slope's variance.
        white = robust_deviation(np.diff(trace, 3)) / np.sqrt(10)
        edge = _EDGE_DEVIATIONS * float(white if noise is None else np.diff(as_noise(noise, trace)).std())
        if edge == 0:
            raise SignalError("there is no noise to set the edge threshold γ from: give it")
    check_positive("the edge threshold γ", edge)
    return _diffuse(trace.copy(), edge, steps, time_step)


def diffuse_image(
    sweeps: ArrayLike,
    edge: float | None = None,
    *,
    steps: int = STEPS,
    time_step: float = 0.2,
    progress: Callable[[int, int], None] | None = None,
) -> Floats:
    """Two dimensions, across sweeps and along time. γ is by default twice the noise between sweeps.

    It works in blocks of rows, which does not change the result. `progress` is told rows done and the total.
    """
    image = as_image(sweeps, "diffusion of a sweep image")
    _check_scheme(steps, time_step, dimensions=2)
    edge = default_edge(image) if edge is None else edge
    check_positive("the edge threshold γ", edge)
    result, halo = np.empty(image.shape), 2 * steps  # a step reaches two rows
    block = max(_BLOCK_VALUES // image.shape[1], 8 * halo)
    for first in range(0, len(image), block):
        top, end = max(0, first - halo), min(len(image), first + block)
        rows = _diffuse(image[top : end + halo].astype(np.float64), edge, steps, time_step)
        result[first:end] = rows[first - top : end - top]
        if progress:
            progress(end, len(image))
    return result


def default_edge(sweeps: ArrayLike) -> float:
    return _EDGE_DEVIATIONS * sweep_noise(sweeps)


def _check_scheme(steps: int, time_step: float, dimensions: int) -> None:
    check_count("the number of steps", steps, 1, MAX_STEPS)
    check_positive("the time step", time_step)
    if time_step > (stable := 0.5 / dimensions):
        raise SignalError(f"a time step of {time_step} is unstable: in {dimensions}-D it is at most {stable}")


def _diffuse(values: Floats, edge: float, steps: int, time_step: float) -> Floats:
    """Equations 6 and 8, in place."""
    for _ in range(steps):
        with np.errstate(over="ignore"):  # an infinite slope stops the flow, as it should
            slopes = [(np.gradient(values, axis=axis) / edge) ** 2 for axis in range(values.ndim)]
            rate = 1 / sum(slopes, start=np.ones_like(values))
        change = np.zeros_like(values)
        for axis in range(values.ndim):
            level, speed, gain = (np.moveaxis(array, axis, 0) for array in (values, rate, change))
            flow = (speed[1:] + speed[:-1]) * (level[1:] - level[:-1])
            gain[:-1] += flow
            gain[1:] -= flow
        values += 0.5 * time_step * change
    return values
