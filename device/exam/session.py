"""Run one screening on a rig, or again from stored samples."""

import hashlib
import math
import os
import threading
import time
import typing
from collections.abc import Callable, Iterable

import numpy as np
from msgspec.structs import replace

from device.common.version import VERSION
from device.exam.chains import examine
from device.exam.loop import Examination
from device.exam.views import Progress, Review
from device.recording.calibration import Calibration, simulated_calibration
from device.recording.format import without_verdicts
from device.recording.protocol import Protocol
from device.recording.results import Ear, Reason, Result, Setup
from hal.errors import HardwareError, SoundError
from hal.interface import AmplifierInfo, Rig, SampleBlock
from wavefive_base.errors import InputError

READ_TIMEOUT_S = 0.25
PROGRESS_EVERY_S = 0.2


class Sink(typing.Protocol):
    """Takes what is to be stored. No method may block."""

    @property
    def failure(self) -> str | None:
        """Why storing has stopped working, if it has."""

    def add_samples(self, block: SampleBlock) -> None:
        """Gaps show as jumps in `first_sample`."""

    def add_rows(self, table: str, rows: np.ndarray) -> None:
        """Append structured rows to a named table, such as `stimuli`."""


def plan(
    rig: Rig,
    protocol: Protocol,
    ears: tuple[Ear, ...],
    *,
    calibration: Calibration | None = None,
    seed: int | None = None,
    weeks: float | None = None,
) -> Setup:
    """Settle everything about a screening before any sound is made. `weeks` is the gestational age."""
    if calibration is None:
        if rig.earphones is None:
            raise InputError("the earphones are not calibrated: run `wavefive calibrate` first")
        calibration = simulated_calibration(rig.earphones)
    setup = make_setup(rig.source, rig.simulated, rig.amplifier.info, protocol, calibration, ears, seed)
    return replace(setup, gestational_weeks=weeks) if protocol.prior and protocol.prior.maturing else setup


def make_setup(
    source: str,
    simulated: bool,
    amplifier: AmplifierInfo,
    protocol: Protocol,
    calibration: Calibration,
    ears: tuple[Ear, ...],
    seed: int | None,
) -> Setup:
    check_prior(protocol, simulated)
    key = os.urandom(32) if seed is None else hashlib.sha256(f"schedule {seed}".encode()).digest()
    setup = Setup(
        source, simulated, amplifier, protocol, calibration, ears, key.hex(), seed is not None, VERSION
    )
    setup.half_spans()  # refuses a level that an earphone cannot play
    return setup


def check_prior(protocol: Protocol, simulated: bool) -> None:
    if protocol.prior and protocol.prior.simulated and not simulated:
        raise InputError(
            f"protocol {protocol.name} was learnt from simulated babies, so is not for real ones"
        )


def screen(
    rig: Rig,
    examination: Examination,
    sink: Sink | None = None,
    *,
    stop: threading.Event | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    on_samples: Callable[[SampleBlock, float], None] | None = None,
) -> Result:
    """Play, record and judge until every ear is decided. Equipment trouble ends it as INCOMPLETE.

    Both callbacks run in the acquisition loop and must not block. `on_samples` gets each block with the
    seconds that its processing took.
    """
    ended = None
    next_progress_mono_s = 0.0
    try:
        rig.sound.start(examination.render)
        rig.amplifier.start()
        while not examination.done and ended is None:
            for event in rig.amplifier.read(READ_TIMEOUT_S):
                if isinstance(event, SampleBlock):
                    began_s = time.perf_counter()
                    take(event, examination, sink)
                    if on_samples:
                        on_samples(event, time.perf_counter() - began_s)
            if on_progress and time.monotonic() >= next_progress_mono_s:
                on_progress(examination.progress())
                next_progress_mono_s = time.monotonic() + PROGRESS_EVERY_S
            if stop is not None and stop.is_set():
                ended = Reason.STOPPED
            elif sink is not None and sink.failure:
                ended = Reason.STORAGE
    except SoundError:
        ended = Reason.NO_STIMULUS
    except HardwareError:
        ended = Reason.LINK_LOST
    finally:
        rig.sound.stop()
        rig.amplifier.stop()
    result = examination.finish(None if examination.done else ended)
    if on_progress:
        on_progress(examination.progress())
    return result


def take(block: SampleBlock, examination: Examination, sink: Sink | None) -> None:
    tables = examination.feed(block)
    if sink is not None:
        sink.add_samples(block)
        for table, rows in tables:
            sink.add_rows(table, rows)


def replay(
    setup: Setup, blocks: Iterable[SampleBlock], ended: Reason | None, *, keep: bool = False
) -> Review:
    """The same chain on stored samples. `ended` is the stored result's; `keep` fills `Review.ears`."""
    examination = examine(setup, keep=keep)
    for block in blocks:
        examination.feed(block)
        if examination.done:
            break
    return Review(conclude(examination, ended), examination.review() if keep else {})


def conclude(examination: Examination, ended: Reason | None) -> Result:
    """The result of a replay whose samples have run out."""
    result = examination.finish(None if examination.done else ended or Reason.INTERRUPTED)
    if ended in (Reason.INTERRUPTED, Reason.STORAGE, Reason.OTHER_BABY):  # nobody was told a verdict
        return without_verdicts(result, ended)
    return result


def same_verdicts(stored: Result, replayed: Result) -> bool:
    """Outcomes and sweep counts must be equal. Fsp may differ in its last digits on another processor."""
    return stored.ears.keys() == replayed.ears.keys() and all(
        (first.outcome, first.sweeps) == (second.outcome, second.sweeps)
        and math.isclose(first.fsp or 0, second.fsp or 0, rel_tol=1e-4)
        for first, second in ((stored.ears[ear], replayed.ears[ear]) for ear in stored.ears)
    )
