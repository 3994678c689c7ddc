"""The sums that the detector spends its time on, arranged for a processor's vector instructions."""

import numpy as np

from dsp.loops import loops
from dsp.types import Floats


def toeplitz(lags: Floats, n: int) -> Floats:
    """The (n, n) matrix that has `lags[i - j]` at i, j. Negative lags count from the end."""
    return lags[np.arange(n)[:, None] - np.arange(n)]


def symmetric_toeplitz(lags: Floats) -> Floats:
    return toeplitz(np.concatenate([lags, lags[:0:-1]]), len(lags))


@loops
def slide(template: Floats, columns: Floats, fits: Floats) -> None:
    """Set `fits[j * slots + i]` to the template's dot product with slot i, from its sample j on.

    `columns` is (samples, slots). With the slots side by side like this, one long loop serves them all.
    """
    samples, n_slots, last = columns.reshape(columns.size), columns.shape[1], len(template) - 1
    for q in range(len(fits)):
        fits[q] = 0.0
    for t in range(0, last + 1, 4):  # four taps to a pass; any beyond the last have no weight
        t1, t2, t3 = min(t + 1, last), min(t + 2, last), min(t + 3, last)
        a, b, c, d = template[t], template[t1] * (t1 - t), template[t2] * (t2 - t1), template[t3] * (t3 - t2)
        xa, xb = samples[t * n_slots :], samples[t1 * n_slots :]
        xc, xd = samples[t2 * n_slots :], samples[t3 * n_slots :]
        for q in range(len(fits)):
            fits[q] += a * xa[q] + b * xb[q] + c * xc[q] + d * xd[q]


@loops
def slide_three(templates: Floats, columns: Floats, fits: Floats, n_fits: int) -> None:
    """`slide` for the first three rows of `templates` and `fits`. Sharing the loads halves the time."""
    samples, n_slots, last = columns.reshape(columns.size), columns.shape[1], templates.shape[1] - 1
    for q in range(n_fits):
        fits[0, q] = fits[1, q] = fits[2, q] = 0.0
    for t in range(0, last + 1, 4):
        t1, t2, t3 = min(t + 1, last), min(t + 2, last), min(t + 3, last)
        a, b = (templates[0, t], templates[1, t], templates[2, t]), _column(templates, t1, t1 - t)
        c, d = _column(templates, t2, t2 - t1), _column(templates, t3, t3 - t2)
        xa, xb = samples[t * n_slots :], samples[t1 * n_slots :]
        xc, xd = samples[t2 * n_slots :], samples[t3 * n_slots :]
        for q in range(n_fits):
            w, x, y, z = xa[q], xb[q], xc[q], xd[q]
            fits[0, q] += a[0] * w + b[0] * x + c[0] * y + d[0] * z
            fits[1, q] += a[1] * w + b[1] * x + c[1] * y + d[1] * z
            fits[2, q] += a[2] * w + b[2] * x + c[2] * y + d[2] * z


@loops
def _column(templates: Floats, t: int, weight: int) -> tuple[float, float, float]:
    return templates[0, t] * weight, templates[1, t] * weight, templates[2, t] * weight


@loops
def small_exp(x: float) -> float:
    """exp(x) to 11 digits for |x| ≤ 14, and to 13 for |x| ≤ 2. Unlike `math.exp`, it can be vectorised."""
    y = x / 64
    tail = 1 / 120 + y * (1 / 720 + y * (1 / 5040 + y * (1 / 40320 + y * (1 / 362880))))
    return (1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * tail))))) ** 64
