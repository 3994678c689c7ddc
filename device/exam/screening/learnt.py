"""From a protocol's learnt prior, and the baby's age, to the prior that the detector takes."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from device.recording.prior import LearntFamily, LearntPrior, Maturing
from dsp.evidence.learnt import SIZE_SHARES, SIZE_STEPS, spread_out
from dsp.evidence.prior import Adaptation, Family, Prior

_FURTHEST_AGE_SDS = 2.5
"""The trend is not followed to ages at which hardly a baby was seen."""


@lru_cache(maxsize=4)
def detector_prior(shipped: Prior, learnt: LearntPrior, weeks: float | None) -> Prior:
    families = tuple(_family(family, learnt.maturing, weeks) for family in learnt.families)
    mixed = shipped.mixed_with(families, 1 - learnt.shipped_share)
    return replace(mixed, same_family=learnt.same_family, same_shape=learnt.same_shape)


def _family(family: LearntFamily, maturing: Maturing | None, weeks: float | None) -> Family:
    latency_ms, latency_sd_ms = family.latency_ms, family.latency_sd_ms
    size_uv, size_sd = family.size_uv, family.size_sd
    if maturing and weeks is None:
        latency_sd_ms = math.hypot(latency_sd_ms, maturing.sd_weeks * maturing.latency_ms_per_week)
        size_sd = math.hypot(size_sd, maturing.sd_weeks * maturing.log_size_per_week)
    elif maturing and weeks is not None:
        furthest = _FURTHEST_AGE_SDS * maturing.sd_weeks
        older = min(max(weeks - maturing.mean_weeks, -furthest), furthest)
        latency_ms += older * maturing.latency_ms_per_week
        size_uv *= math.exp(older * maturing.log_size_per_week)
    sizes_uv = tuple(size_uv * math.exp(step * size_sd) for step in SIZE_STEPS)
    return Family(
        family.share,
        spread_out(np.array(family.shape), latency_ms, latency_sd_ms, family.stretch_sd),
        sizes_uv,
        SIZE_SHARES,
        tuple(family.rest * size for size in sizes_uv),
        Adaptation(family.recovery_ms, family.lateness_ms),
    )
