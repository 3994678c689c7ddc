"""Simulated screenings, stored as a box stores them: for the demonstration, tests and benchmarks."""

from pathlib import Path

from device.exam import session
from device.recording.protocol import Protocol, load_protocol
from device.recording.results import EARS, Ear
from device.storage.store import Store
from hal.sources import open_rig


def record(
    store: Store,
    source: str,
    *,
    seed: int,
    subject: str | None = None,
    screener: str | None = None,
    ears: tuple[Ear, ...] = EARS,
    protocol: Protocol | None = None,
) -> Path:
    """Screen the baby that a `sim:` source describes, as fast as it will go. Returns the recording."""
    with open_rig(source, seed=seed, fast=True, wire=False) as rig:
        setup = session.plan(rig, protocol or load_protocol("newborn"), ears, seed=seed)
        examination = session.examine(setup)
        with store.begin(
            setup, subject=subject, screener=screener, impedance=rig.amplifier.measure_impedance(), wait=True
        ) as writer:
            writer.finish(session.screen(rig, examination, writer))
    return writer.path
