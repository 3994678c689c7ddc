"""The benches' babies, at 8 kHz. Whatever is found of one is kept in bench/out/learning, and used again."""

import dataclasses
import hashlib
import math
import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from device.exam.chains import CHAINS
from device.exam.screening.screener import Cut, Screener
from device.exam.session import plan, screen
from device.exam.trial import baby_seeds
from device.recording.protocol import load_protocol
from device.recording.results import CHAIN, EARS, Result, Setup
from hal.interface import SampleBlock
from hal.sources import open_rig
from workstation.learning.protocol_file import learn_prior
from workstation.learning.replays import PassTime, Shadow
from workstation.learning.summary import Baby, EarSummary, Summariser

OUT = Path(__file__).parents[1] / "out" / "learning"
NEWBORN = load_protocol("newborn")
UNLIKE = {
    "slow": "sim:term?shape=slow&latency_shift_ms=2&size_scale=1.3&recovery_ms=18&lateness_ms=4.5",
    "ringing": "sim:term?shape=ringing&latency_shift_ms=-1.2&size_scale=0.8&recovery_ms=20&lateness_ms=0.3",
    "late": "sim:term?stretch=1.4&latency_shift_ms=3.2&recovery_ms=20&lateness_ms=5",
}
"""Populations that the shipped prior does not fit."""
POPULATIONS = UNLIKE | {"term": "sim:term", "preterm": "sim:preterm"}
UNWATCHED = dataclasses.replace(CHAINS[CHAIN].screener, watch=None)
"""Today's chain without the wiring check, which takes a fifth of the time and finds nothing here."""
SITE, NEW = 1601, 1602
"""The seeds of the babies that a site has recorded, and of those that it meets afterwards."""


class Screened(NamedTuple):
    setup: Setup
    result: Result
    ears: list[EarSummary]


def place_of(*key) -> Path:
    OUT.mkdir(parents=True, exist_ok=True)
    return OUT / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.pickle"


def keep(path: Path, value) -> None:
    path.with_suffix(".part").write_bytes(pickle.dumps(value))
    path.with_suffix(".part").rename(path)


def kept(make, *key):
    if not (path := place_of(*key)).exists():
        keep(path, make())
    return pickle.loads(path.read_bytes())


def rig_of(source: str, seed: int):
    return open_rig(f"{source}{'&' if '?' in source else '?'}rate=8000", seed=seed, fast=True, wire=False)


def screened(source: str, number: int, protocol=NEWBORN) -> Screened:
    """One of a site's babies, through the box's own chain and up to its verdict."""
    seed = baby_seeds(number + 1, SITE)[number]

    def make():
        with rig_of(source, seed) as rig:
            setup = plan(rig, protocol, EARS, seed=seed)
            summariser = Summariser(setup)
            result = screen(rig, Screener(setup, UNWATCHED, tap=summariser.take))
        return setup, result, summariser.summaries()

    return Screened(*kept(make, "screened", source, seed, protocol.decision)[:3])


def taught_by(source: str, n_babies: int, protocol=NEWBORN) -> list[Baby]:
    """Of a site's first babies, the three in four that are learnt from."""
    return [Baby(screened(source, number, protocol).ears) for number in range(n_babies) if number % 4 != 3]


def learnt(source: str, n_babies: int, protocol=NEWBORN):
    """The prior, or None."""

    def make():
        return learn_prior(taught_by(source, n_babies, protocol), simulated=True)

    return kept(make, "learnt", source, n_babies, protocol.decision)


class _Undecided(Screener):
    """It plays to both ears until the time limit, and only cuts slots."""

    def __init__(self, setup, tap):
        super().__init__(setup, UNWATCHED, tap=tap)
        self._decider.detector = None
        self._decider.take = self._decider.look = lambda *_: None


def new_baby(source: str, number: int, protocol=NEWBORN) -> tuple[Setup, Iterator[Cut]]:
    """A baby whom no prior was learnt from. It is simulated only as far as its slots are asked for."""
    seed = baby_seeds(number + 1, NEW)[number]
    with rig_of(source, seed) as rig:
        setup = plan(rig, protocol, EARS, seed=seed)

    def cuts():
        path = place_of("slots", source, seed)
        known = pickle.loads(path.read_bytes()) if path.exists() else []
        yield from known
        made, given = [], len(known)
        screener = _Undecided(setup, made.append)
        with rig_of(source, seed) as rig:
            rig.sound.start(screener.render)
            rig.amplifier.start()
            try:
                while screener._seconds < protocol.decision.max_seconds:
                    for block in rig.amplifier.read(0.25):
                        if isinstance(block, SampleBlock):
                            screener.feed(block)
                    yield from made[given:]
                    given = max(given, len(made))
            finally:
                keep(path, made)

    return setup, cuts()


class Timed(NamedTuple):
    whole: PassTime
    """With the sound going on for as long as it takes."""
    cut_off: PassTime
    """As `learn` would judge it, from a recording that ended at the shipped protocol's verdict."""


def timed(source: str, number: int, shadows: dict) -> dict[str, list[Timed]]:
    """Each ear's time under the shipped prior and some others. `shadows` has a maker for each key."""
    shadows = {"shipped": lambda setup: Shadow(setup, NEWBORN)} | shadows
    path = place_of("timed", source, number)
    known = pickle.loads(path.read_bytes()) if path.exists() else {"ends": {}}
    if missing := [key for key in shadows if key not in known]:
        setup, cuts = new_baby(source, number)
        running, ends, early = {key: shadows[key](setup) for key in missing}, known["ends"], {}
        for cut in cuts:
            for shadow in running.values():
                shadow.take(cut)
            if shipped := running.get("shipped"):
                for side in shipped.reasons:
                    ends[side] = shipped.ears[side].seconds, shipped.pass_time(side, False).seconds < math.inf
            for side, (end_s, passed) in ends.items():
                if side not in early and cut.seconds[side] >= end_s:
                    early[side] = {key: shadow.pass_time(side, passed) for key, shadow in running.items()}
            if all(len(shadow.reasons) == 2 for shadow in running.values()):
                break
        cuts.close()
        for key, shadow in running.items():
            whole = [shadow.pass_time(side, False) for side in (0, 1)]
            known[key] = [
                Timed(one, early[side][key] if side in early else one) for side, one in enumerate(whole)
            ]
        keep(path, known)
    return known
