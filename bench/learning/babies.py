"""The benches' babies, at 8 kHz.

Whatever is found of one is kept in bench/out/learning, so that a run can be resumed and the benches share
their recordings. Delete that folder after a change to the simulator, the detector or the fit.
"""

import dataclasses
import hashlib
import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from device.exam.chains import CHAINS
from device.exam.screening.screener import Cut, Screener
from device.exam.session import plan, screen
from device.exam.trial import baby_seeds
from device.recording.protocol import load_protocol
from device.recording.results import CHAIN, EARS, Setup
from device.storage.store import Store
from hal.interface import SampleBlock
from hal.sources import open_rig
from workstation.learning.inputs import gather
from workstation.learning.learn import Lesson, learn, summarise
from workstation.learning.replays import Shadow
from workstation.learning.summary import Baby, Summariser

OUT = Path(__file__).parents[1] / "out" / "learning"
NEWBORN = load_protocol("newborn")
UNLIKE = {
    "slow": "sim:term?shape=slow&latency_shift_ms=2&size_scale=1.3&recovery_ms=18&lateness_ms=4.5",
    "ringing": "sim:term?shape=ringing&latency_shift_ms=-1.2&size_scale=0.8&recovery_ms=20&lateness_ms=0.3",
    "late": "sim:term?stretch=1.4&latency_shift_ms=3.2&recovery_ms=20&lateness_ms=5",
}
"""Populations that the shipped prior does not fit."""
POPULATIONS = UNLIKE | {"term": "sim:term", "preterm": "sim:preterm"}


class Recorded(NamedTuple):
    seed: int
    folder: Path
    summary: Baby


def kept(make, *key):
    OUT.mkdir(parents=True, exist_ok=True)
    if not (path := OUT / f"{_digest(key)}.pickle").exists():
        path.with_suffix(".part").write_bytes(pickle.dumps(make()))
        path.with_suffix(".part").rename(path)
    return pickle.loads(path.read_bytes())


def _digest(key: tuple) -> str:
    return hashlib.sha256(repr(key).encode()).hexdigest()[:16]


def seeds_of(source: str, purpose: str, n_babies: int) -> range:
    """No two populations or purposes share a baby."""
    return baby_seeds(n_babies, int(_digest((source, purpose))[:8], 16))


def _rig(source: str, seed: int):
    return open_rig(f"{source}{'&' if '?' in source else '?'}rate=8000", seed=seed, fast=True, wire=False)


def site(source: str, n_babies: int) -> list[Recorded]:
    """A site's first babies, screened and stored as a box does. Each is summarised on the way."""
    store = Store(OUT / _digest((source,)))

    def record(seed: int) -> Recorded:
        with _rig(source, seed) as rig:
            setup = plan(rig, NEWBORN, EARS, seed=seed)
            summariser = Summariser(setup)
            with store.begin(setup, wait=True) as writer:
                writer.finish(
                    screen(rig, Screener(setup, CHAINS[CHAIN].screener, tap=summariser.take), writer)
                )
        return Recorded(seed, writer.path, Baby(summariser.summaries()))

    return [
        kept(lambda s=seed: record(s), "site", source, seed) for seed in seeds_of(source, "site", n_babies)
    ]


def lesson_of(source: str, n_babies: int) -> Lesson:
    """What `wavefive-lab learn` makes of those recordings. Only the summaries are not made again."""

    def make() -> Lesson:
        summaries = {one.folder.resolve(): one.summary for one in site(source, n_babies)}

        def run(folders, task, crashed):
            return ((folder, summaries[folder] if task is summarise else task(folder)) for folder in folders)

        return learn(gather(summaries, simulated=True), "bench", run)

    return kept(make, "lesson", source, n_babies)


class _Undecided(Screener):
    """It plays to both ears, and only cuts slots. The wiring check would find nothing here."""

    def __init__(self, setup, tap):
        super().__init__(setup, dataclasses.replace(CHAINS[CHAIN].screener, watch=None), tap=tap)
        self._decider.detector = None
        self._decider.take = self._decider.look = lambda *_: None


def judge(source: str, seed: int, makers: dict) -> Iterator[dict[str, Shadow]]:
    """One baby under many priors, frame by frame until each has its verdicts. A maker takes the set-up."""
    with _rig(source, seed) as rig:
        setup: Setup = plan(rig, NEWBORN, EARS, seed=seed)
        cuts: list[Cut] = []
        screener, shadows = _Undecided(setup, cuts.append), {key: make(setup) for key, make in makers.items()}
        rig.sound.start(screener.render)
        rig.amplifier.start()
        while running := [shadow for shadow in shadows.values() if len(shadow.reasons) < 2]:
            for block in rig.amplifier.read(0.25):
                if isinstance(block, SampleBlock):
                    screener.feed(block)
            for cut in cuts:
                for shadow in running:
                    shadow.take(cut)
                yield shadows
            cuts.clear()
