"""Trouble on the link, which the direct amplifier and the emulators act out. Samples count from a start."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

_PAGE = 1 << 14
"""Gaps are drawn for so many samples at a time, so that any span can be asked for in any order."""


@dataclass(frozen=True)
class Faults:
    unplug_sample: int | None = None
    electrode_off_sample: int | None = None
    gaps_per_sample: float = 0.0
    gap_samples: int = 1
    gap_seed: int = 0

    def lost_between(self, start: int, stop: int) -> list[tuple[int, int]]:
        """(first sample, count) of what is lost from `start` up to `stop`: in order, and not touching."""
        if not self.gaps_per_sample:
            return []
        spans: list[list[int]] = []
        for page in range(max(start - self.gap_samples, 0) // _PAGE, stop // _PAGE + 1):
            for onset in _onsets(self.gap_seed, self.gaps_per_sample, page):
                first, end = max(onset, start), min(onset + self.gap_samples, stop)
                if first >= end:
                    continue
                if spans and first <= spans[-1][1]:
                    spans[-1][1] = end
                else:
                    spans.append([first, end])
        return [(first, end - first) for first, end in spans]


@lru_cache(maxsize=8)
def _onsets(seed: int, per_sample: float, page: int) -> list[int]:
    rng = np.random.default_rng([seed, page])
    # Sample 0 always arrives: a driver has nothing to measure an earlier loss against.
    offsets = rng.integers(page == 0, _PAGE, rng.poisson(per_sample * _PAGE))
    return sorted((page * _PAGE + offsets).tolist())
