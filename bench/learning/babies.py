"""The benches' babies. Each is simulated once, and kept in bench/out."""

import hashlib
import pickle
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from device.exam.chains import CHAINS
from device.exam.screening.screener import Cut, Screener
from device.exam.session import plan, screen
from device.exam.trial import baby_seeds
from device.recording.protocol import load_protocol
from device.recording.results import CHAIN, EARS, Result, Setup
from hal.sources import open_rig
from workstation.learning.summary import EarSummary, Summariser

OUT = Path(__file__).parents[1] / "out" / "learning"
NEWBORN = load_protocol("newborn")
UNLIKE = {
    "slow": "sim:term?shape=slow&latency_shift_ms=2&size_scale=1.3&recovery_ms=18&lateness_ms=4.5",
    "ringing": "sim:term?shape=ringing&latency_shift_ms=-1.2&size_scale=0.8&recovery_ms=20&lateness_ms=0.3",
    "late": "sim:term?stretch=1.4&latency_shift_ms=3.2&recovery_ms=20&lateness_ms=5",
}
"""Populations that the shipped prior does not fit."""
POPULATIONS = UNLIKE | {"term": "sim:term", "preterm": "sim:preterm"}
UNWATCHED = replace(CHAINS[CHAIN].screener, watch=None)
"""Today's chain without the wiring check, which takes a fifth of the time and finds nothing here."""
SITE, NEW = 1601, 1602
"""The seeds of the babies that a site has recorded, and of those that it meets afterwards."""


class Screened(NamedTuple):
    setup: Setup
    result: Result
    ears: list[EarSummary]
    cuts: list[Cut]
    """Only of every fourth baby, which is held out."""


def at_8_khz(source: str) -> str:
    return f"{source}{'&' if '?' in source else '?'}rate=8000"


def kept(make, *key):
    path = OUT / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.pickle"
    if not path.exists():
        OUT.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(pickle.dumps(make()))
        path.with_suffix(".part").rename(path)
    return pickle.loads(path.read_bytes())


def screened(source: str, number: int, protocol=NEWBORN) -> Screened:
    """One of a site's babies, through the box's own chain and up to its verdict."""
    seed = baby_seeds(number + 1, SITE)[number]

    def make():
        with open_rig(at_8_khz(source), seed=seed, fast=True, wire=False) as rig:
            setup, cuts = plan(rig, protocol, EARS, seed=seed), []
            summariser = Summariser(setup)
            tap = cuts.append if number % 4 == 3 else summariser.take
            result = screen(rig, Screener(setup, UNWATCHED, tap=tap))
        return tuple(Screened(setup, result, summariser.summaries(), cuts))

    return Screened(*kept(make, "screened", source, seed, protocol.decision))
