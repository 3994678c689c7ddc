"""A box's recording, through the box's own chain. Every analysis of one starts here."""

from dataclasses import replace
from pathlib import Path

from device.exam.session import replay
from device.recording.reader import Recording
from device.recording.results import Ear, Outcome, Reason, Result
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers.options import ReadOptions
from workstation.readers.sweeps import ReplayedEar, Sweeps


def replay_recording(recording: Recording) -> tuple[Result, dict[Ear, ReplayedEar]]:
    """The result of the replay, and each ear with its sweeps."""
    setup, stored = recording.header.setup, recording.result
    review = replay(setup, recording.blocks(), stored.ended if stored else Reason.INTERRUPTED, keep=True)
    ears = {}
    for ear in setup.ears:
        result, warnings = review.result.ears[ear], []
        if stored is None:
            warnings.append("the recording is unfinished")
        elif (said := stored.ears[ear]).outcome is not result.outcome:
            warnings.append(f"the box stored {said.outcome} ({said.reason}) for the {ear} ear")
        elif said.outcome is Outcome.INCOMPLETE:
            warnings.append(f"the box left the {ear} ear INCOMPLETE: {said.reason}")
        ears[ear] = ReplayedEar(ear, setup, result, review.ears.get(ear), tuple(warnings))
    return review.result, ears


def replay_screening(path: Path, options: ReadOptions) -> list[ReplayedEar]:
    """The ears of a screening, or the one that `options` chooses."""
    recording = Recording(path)
    setup = recording.header.setup
    if setup.protocol.decision.rule == "none":
        raise InputError(
            f"{path}: protocol {setup.protocol.name!r} monitors a steady-state response, which has no waves "
            "and no sweeps; `wavefive-lab export` gives its signal as BDF"
        )
    if options.ear not in (None, *setup.ears):
        raise InputError(f"{path}: no {options.ear} ear; the recording has: {', '.join(setup.ears)}")
    ears = [one for one in replay_recording(recording)[1].values() if options.ear in (None, one.ear)]
    if options == ReadOptions(ear=options.ear):
        return ears
    idle = f"a recording is replayed as it was made, so only {option('ear')} applies to its verdict and peaks"
    return [replace(one, warnings=(*one.warnings, idle)) for one in ears]


def read_recording(path: Path, options: ReadOptions) -> list[Sweeps]:
    """The band-passed sweeps that entered each ear's average."""
    found, empty = [], []
    for one in replay_screening(path, options):
        if one.review is None or not len(one.review.sweeps_uv):
            empty.append(f"the {one.ear} ear has no sweeps ({one.result.reason})")
            continue
        found.append(
            Sweeps(
                one.review.sweeps_uv,
                one.review.rate_hz,
                start_ms=float(one.review.time_ms[0]),
                level_db=one.setup.protocol.stimulus.level_db_nhl,
                ear=one.ear,
                stimulus=one.setup.protocol.stimulus.kind,
                simulated=one.setup.simulated,
                kind="recording",
                warnings=one.warnings,
                replayed=one,
            )
        )
    if not found:
        raise InputError("; ".join(empty))
    return [replace(sweeps, warnings=(*sweeps.warnings, *empty)) for sweeps in found]
