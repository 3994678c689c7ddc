"""The screener holds no more memory, and does no more work, at the end of a long screening than early on.

Nothing is timed. A deaf ear in loud noise keeps the screening going, and two equal stretches are compared.
"""

import gc
import sys
import tracemalloc
from collections import Counter
from contextlib import contextmanager

import numpy as np
import pytest
from numba.extending import is_jitted

from device.exam.session import examine, plan
from device.recording.protocol import load_protocol
from dsp.stream.bandpass import BandPass
from hal.interface import SampleBlock
from hal.sources import open_rig
from tests.support.screening import deciding

RATE_HZ = 8000
UNDECIDED = f"sim:deaf?rate={RATE_HZ}&noise_uv=6&wander=0&burst_share=0&heart_uv=0"
# Each stretch holds one refit of the detector, which by then comes every 768 slots.
EARLY_S, LATE_S, STRETCH_S = 26, 160, 13
MAX_GROWTH_BYTES = 20_000
"""Less than one float64 for each sweep."""


@pytest.fixture(
    scope="module", params=[("newborn", ("left", "right")), ("classic", ("left",))], ids=lambda p: p[0]
)
def screening(request):
    """The set-up, and the samples in blocks of one second."""
    name, ears = request.param
    protocol = deciding(load_protocol(name), fsp_gate=20)  # or `classic` may pass this deaf ear by chance
    with open_rig(UNDECIDED, seed=1, fast=True, wire=False) as rig:
        setup = plan(rig, protocol, ears, seed=1)
        rig.sound.start(examine(setup).render)
        rig.amplifier.start()
        parts, n_samples = [], 0
        while n_samples < (LATE_S + STRETCH_S) * RATE_HZ:
            for block in rig.amplifier.read(1):
                parts.append(block.counts)
                n_samples += len(block.counts)
    counts = np.concatenate(parts)
    return setup, [SampleBlock(at, counts[at : at + RATE_HZ]) for at in range(0, n_samples, RATE_HZ)]


@contextmanager
def counting(work):
    """Counts Python's calls, and the array elements that are handed to compiled kernels."""

    def counted(kernel):
        def call(*arguments):
            work["kernel elements"] += sum(one.size for one in arguments if isinstance(one, np.ndarray))
            return kernel(*arguments)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for module in [module for name, module in sys.modules.items() if name.startswith("dsp.")]:
            for name, value in list(vars(module).items()):
                if is_jitted(value):
                    patch.setattr(module, name, counted(value))
        before = sys.getprofile()
        sys.setprofile(lambda *_: work.__setitem__("calls", work["calls"] + 1))
        try:
            yield
        finally:
            sys.setprofile(before)


def work_of(feed, blocks):
    """Work inside NumPy makes no Python calls, so it is seen by the temporary arrays that it needs."""
    work = Counter()
    tracemalloc.start()
    try:
        with counting(work):
            for block in blocks:
                tracemalloc.clear_traces()
                feed(block)
                work["temporary bytes"] += tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    return work


def work_ratios(feed, blocks):
    """Each measure of work in the late stretch, over the same in the early one."""
    stretches, fed_s = [], 0
    for start_s in (EARLY_S, LATE_S):
        for block in blocks[fed_s:start_s]:
            feed(block)
        fed_s = start_s + STRETCH_S
        stretches.append(work_of(feed, blocks[start_s:fed_s]))
    early, late = stretches
    return {name: late[name] / early[name] for name in ("calls", "kernel elements", "temporary bytes")}


def growth_bytes(examination, blocks, from_s):
    """What is held after the last block, beyond what was held at `from_s`."""
    held = []
    tracemalloc.start()
    try:
        for stretch in (blocks[:from_s], blocks[from_s:]):
            for block in stretch:
                examination.feed(block)
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert not examination.done
    return held[1] - held[0]


def test_memory_stays_flat(screening):
    setup, blocks = screening
    # The schedule's cache of draws is full after 4096 slots, which is within 90 s.
    assert growth_bytes(examine(setup), blocks, from_s=90) < MAX_GROWTH_BYTES


def test_kept_sweeps_would_be_noticed(screening):
    setup, blocks = screening
    assert growth_bytes(examine(setup, keep=True), blocks[:15], from_s=5) > 10 * MAX_GROWTH_BYTES


def test_work_for_each_sweep_does_not_grow(screening):
    setup, blocks = screening
    examination = examine(setup)
    ratios = work_ratios(examination.feed, blocks)
    assert max(ratios.values()) < 1.1, ratios
    assert not examination.done
    assert all(ear.sweeps > 7000 for ear in examination.finish(None).ears.values())


def test_going_over_the_past_again_would_be_noticed(screening):
    past = []

    def feed(block):
        past.append(block.counts[:200, 0].astype(float))
        BandPass(RATE_HZ, 30, 1500).process(np.concatenate([part.copy() for part in past]))

    feed(screening[1][0])  # compiles the kernel
    assert min(work_ratios(feed, screening[1]).values()) > 2
