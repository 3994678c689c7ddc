"""Recordings to learn from, a learnt prior, and summaries made without a signal chain."""

from functools import cache

import numpy as np
from msgspec.structs import replace

from device.exam.chains import CHAINS
from device.exam.screening.screener import Screener
from device.exam.session import examine, plan, screen
from device.recording.prior import LearntFamily, LearntPrior
from device.recording.results import EARS
from dsp.evidence.learnt import SHAPE_TIME_MS
from dsp.evidence.prior import TIME_MS
from hal.sources import open_rig
from tests.support.screening import NEWBORN, deciding
from workstation.learning.summary import EarSummary, Summariser


def ringing(from_v_ms):
    """A response that the shipped prior does not expect. It spans 1."""
    return 0.53 * np.exp(-((from_v_ms / 3) ** 2)) * np.cos(2 * np.pi * from_v_ms / 2)


FAMILY = LearntFamily(
    share=1.0,
    latency_ms=11.0,
    latency_sd_ms=0.3,
    stretch_sd=0.1,
    size_uv=0.3,
    size_sd=0.3,
    rest=0.05,
    recovery_ms=8.0,
    lateness_ms=1.75,
    shape=tuple(ringing(SHAPE_TIME_MS).round(3).tolist()),
)
PRIOR = LearntPrior(
    simulated=True, babies=150, shipped_share=0.15, same_family=0.5, same_shape=0.0, families=(FAMILY,)
)


def with_prior(protocol=NEWBORN, **changes):
    return replace(protocol, name="ward", prior=replace(PRIOR, **changes))


def record_baby(store, source, seed, protocol=NEWBORN, **header):
    with open_rig(source, seed=seed, fast=True, wire=False) as rig:
        setup = plan(rig, protocol, EARS, seed=seed, weeks=header.get("gestational_weeks"))
        with store.begin(setup, wait=True, **header) as writer:
            writer.finish(screen(rig, examine(setup), writer))
    return writer.path


def summarised(source, seed=1, protocol=NEWBORN):
    with open_rig(source, seed=seed, fast=True, wire=False) as rig:
        setup = plan(rig, protocol, EARS, seed=seed)
        summariser = Summariser(setup)
        screen(rig, Screener(setup, CHAINS[setup.chain].screener, tap=summariser.take))
    return summariser.summaries()


@cache
def _five_seconds():
    return summarised("sim:deaf?rate=8000&noise_uv=2&burst_share=0", protocol=deciding(max_seconds=5))[0]


def made_ear(rng, size_uv, latency_ms, shape=ringing, stop_at=4.0, longest=12):
    """An ear in real noise's spectrum, taken 5 s at a time until it stands `stop_at` deviations out."""
    like = _five_seconds()
    seen, precision = shape(TIME_MS - latency_ms) @ like.view, like.precisions[0]
    contrast = np.zeros(len(seen))
    for parts in range(1, longest + 1):
        contrast += precision * size_uv * seen + precision**0.5 * rng.normal(size=len(seen))
        if contrast @ seen > stop_at * np.sqrt(parts * precision * seen @ seen):
            break
    contrasts = np.tile(contrast, (len(like.precisions), 1)).astype(np.float32)
    return EarSummary(like.view, like.spread, contrasts, np.full_like(like.precisions, parts * precision))
