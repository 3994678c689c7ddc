import io
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from device.commands._display import _table
from device.exam.session import examine, plan, screen
from device.recording.results import EARS, Outcome
from hal.sources import open_rig
from tests.support.screening import NEWBORN, deciding

STEADY = "wander=0&burst_share=0"


def watch(source, protocol=NEWBORN, seed=1):
    """The result, and a snapshot for each quarter of a second."""
    shown = []
    with open_rig(source, seed=seed, fast=True, wire=False) as rig:
        examination = examine(plan(rig, protocol, EARS, seed=seed))
        return screen(rig, examination, on_samples=lambda *_: shown.append(examination.progress())), shown


def drawn(progress):
    console = Console(file=io.StringIO(), width=80)
    console.print(_table(progress, simulated=True, verdicts=True))
    return console.file.getvalue()


def test_the_time_to_a_refer_is_foreseen_and_shown():
    result, shown = watch(f"sim:deaf?noise_uv=1&{STEADY}")
    assert shown[8].seconds_left is None
    assert shown[-1].seconds_left is None
    halfway = shown[len(shown) // 2]
    longest_s = max(ear.seconds for ear in result.ears.values())
    assert halfway.seconds + halfway.seconds_left == pytest.approx(longest_s, rel=0.3)
    assert not any(progress.cannot_finish for progress in shown)
    left = replace(halfway.ears["left"], seconds_left=41.0)
    assert "about 40 s to go" in drawn(replace(halfway, ears={"left": left}))


def test_the_time_to_a_pass_is_foreseen():
    ratios = []
    for seed in range(4):
        result, shown = watch(f"sim:term?noise_uv=2&amplitude_uv=0.3&{STEADY}", seed=seed)
        for name, ear in result.ears.items():
            at = shown[int(2 * ear.seconds)]
            ratios.append(at.ears[name].seconds_left / (ear.seconds - at.seconds))
    assert 0.5 < np.median(ratios) < 2


def test_settling_is_asked_for_soon_and_only_while_it_is_needed():
    result, shown = watch(f"sim:deaf?noise_uv=1.1&{STEADY}&noisy_from_s=0&noisy_to_s=15&noisy_gain=5")
    asked = [progress for progress in shown if progress.cannot_finish]
    assert asked[0].seconds < 10 and 15 < asked[-1].seconds < 22
    assert "Settle the baby" in drawn(asked[0]) and "to go" not in drawn(asked[0])
    assert [ear.outcome for ear in result.ears.values()] == [Outcome.REFER] * 2


def test_a_baby_who_wakes_is_noticed():
    source = f"sim:deaf?noise_uv=1.1&{STEADY}&noisy_from_s=10&noisy_gain=30"
    shown = watch(source, deciding(max_seconds=45))[1]
    assert 10 < next(progress.seconds for progress in shown if progress.cannot_finish) < 25


def test_noise_that_a_large_response_will_outrun_is_let_be():
    result, shown = watch(
        f"sim:normal?noise_uv=5&amplitude_uv=1.1&{STEADY}&latency_ms=8.3", deciding(min_sweeps=1000)
    )
    assert [ear.outcome for ear in result.ears.values()] == [Outcome.PASS] * 2
    assert not shown[-3].cannot_finish
