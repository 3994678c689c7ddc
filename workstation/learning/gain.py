"""How much sooner the same ears pass under one protocol than under another."""

import numpy as np
from scipy.special import betainc

from dsp.types import Floats
from workstation.learning.replays import PassTime
from workstation.learning.report import Gain

_RESAMPLES, _PLOTTED = 2000, 91

Pairs = list[tuple[PassTime, PassTime]]
"""For each of a baby's ears, its time under the old protocol and under the new."""


def measure_gain(babies: list[Pairs], max_seconds: float) -> Gain:
    """An ear that does not pass counts as `max_seconds`. Babies are resampled whole: ears share noise."""
    times = np.array([(old.seconds, new.seconds) for ears in babies for old, new in ears])
    baby = np.repeat(np.arange(len(babies)), [len(ears) for ears in babies])
    drawn = np.random.default_rng(0).multinomial(
        len(babies), np.full(len(babies), 1 / len(babies)), _RESAMPLES
    )
    counts = np.vstack([np.ones(len(baby)), drawn[:, baby]])
    old, new = (_medians(np.minimum(column, max_seconds), counts) for column in times.T)
    low, high = np.percentile(old[1:] / new[1:], [2.5, 97.5])
    last_s = times[np.isfinite(times)].max(initial=1)
    seconds = np.linspace(0, min(10 * np.ceil(last_s / 10), max_seconds), _PLOTTED)
    old_shares, new_shares = (times.T[:, :, None] <= seconds).mean(axis=1).round(4).tolist()
    old_passes, new_passes = np.isfinite(times).sum(axis=0).tolist()
    return Gain(
        ears=len(times),
        speedup=round(float(old[0] / new[0]), 3),
        low=round(float(low), 3),
        high=round(float(high), 3),
        old_median_s=round(float(old[0]), 1),
        new_median_s=round(float(new[0]), 1),
        old_passes=old_passes,
        new_passes=new_passes,
        cut_off=sum(new.cut_off for ears in babies for _, new in ears),
        seconds=seconds.round(2).tolist(),
        old_shares=old_shares,
        new_shares=new_shares,
    )


def _medians(seconds: Floats, counts: Floats) -> Floats:
    """For each row of counts, the Harrell-Davis median, which is steadier than the one middle value."""
    order, half = np.argsort(seconds), (len(seconds) + 1) / 2
    below = counts[:, order].cumsum(axis=1)
    levels = np.linspace(0, 1, 2001)
    reached = np.interp(below / below[:, -1:], levels, betainc(half, half, levels))
    return np.exp(np.diff(reached, axis=1, prepend=0) @ np.log(seconds[order]))
