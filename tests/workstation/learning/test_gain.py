import math

import numpy as np
import pytest

from device.recording.reader import Recording
from tests.support.environment import ROOT
from tests.support.learning import record_baby, with_prior
from tests.support.screening import NEWBORN, QUIET, deciding
from workstation.learning.gain import measure_gain
from workstation.learning.learn import compare, summarise, why_not_use
from workstation.learning.replays import PassTime


def gain_of(old, new):
    return measure_gain([[(PassTime(a), PassTime(b))] * 2 for a, b in zip(old, new, strict=True)], 180)


def test_a_gain_needs_its_interval_above_one_and_no_fewer_passes():
    rng = np.random.default_rng(0)
    old, luck = 25 * rng.lognormal(0, 0.6, 60), rng.lognormal(0, 0.3, 60)
    halved = gain_of(old, old * luck / 2)
    assert 1.5 < halved.low < 2 < halved.high < 2.6 and why_not_use(halved) is None
    assert halved.old_median_s == pytest.approx(np.median(old), rel=0.05)
    assert "chance" in why_not_use(gain_of(old, old * luck))
    assert "chance" in why_not_use(gain_of(old, old))
    assert "118 ears pass, where 120 did" in why_not_use(gain_of(old, [math.inf, *old[1:] / 2]))


def test_a_protocol_gains_nothing_by_the_recordings_ending_first(store):
    folder = record_baby(store, f"sim:term?amplitude_uv=0.5&rate=8000&{QUIET}", 2)
    stored = [ear.seconds for ear in Recording(folder).result.ears.values()]
    for before, after in (same := compare(NEWBORN, NEWBORN, folder)):
        assert before == after and not after.cut_off
    assert [before.seconds for before, _ in same] == pytest.approx(stored, abs=1e-3)
    for before, after in compare(NEWBORN, deciding(alpha=1e-12), folder):
        assert after.cut_off and 1.3 * before.seconds < after.seconds < 4 * before.seconds


def test_an_ear_that_did_not_pass_is_never_estimated_to(store):
    source = f"sim:term?shape=ringing&latency_ms=11&amplitude_uv=0.15&rate=8000&{QUIET}"
    folder = record_baby(store, source, 2, deciding(max_seconds=5, alpha=1e-12))
    assert {time.seconds for pair in compare(NEWBORN, with_prior(), folder) for time in pair} == {math.inf}


def test_a_recording_of_the_first_chain_is_learnt_from_and_judged():
    folder = ROOT / "tests/golden/chain1/pass"
    ears = summarise(folder).ears
    assert len(ears) == 2
    assert all((ear.contrasts[0] ** 2).sum() / ear.precisions[0] > 60 for ear in ears)  # noise gives 44
    assert all(before.seconds < 30 for before, _ in compare(NEWBORN, NEWBORN, folder))
