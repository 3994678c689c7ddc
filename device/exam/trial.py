"""Many simulated babies through the box's own chain, with no serial link and nothing stored."""

import multiprocessing
import secrets
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

from device.exam.session import examine, plan, screen
from device.recording.protocol import Protocol
from device.recording.results import EARS, Ear, Result
from hal.sources import open_rig

T = TypeVar("T")


def baby_seeds(n_babies: int, seed: int | None) -> range:
    """Seeds for a trial's babies. Trials with different seeds share none."""
    first = (secrets.randbits(32) if seed is None else seed) << 24
    return range(first, first + n_babies)


def screen_baby(source: str, protocol: Protocol, seed: int, ears: tuple[Ear, ...] = EARS) -> Result:
    with open_rig(source, seed=seed, fast=True, wire=False) as rig:
        return screen(rig, examine(plan(rig, protocol, ears, seed=seed)))


def spread(work: Callable[[int], T], seeds: Iterable[int], jobs: int) -> Iterator[T]:
    """`work` for each seed, in order, on `jobs` processes."""
    if jobs == 1:
        yield from map(work, seeds)
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(work, seeds, chunksize=4)
    finally:
        pool.shutdown(cancel_futures=True)
