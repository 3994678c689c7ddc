"""A box's recording, through the box's own chain."""

from pathlib import Path

from device.exam.session import replay
from device.recording.reader import Recording
from device.recording.results import Outcome
from wavefive_base.errors import InputError
from workstation.readers.options import ReadOptions
from workstation.readers.sweeps import Sweeps


def read_recording(folder: Path, options: ReadOptions) -> list[Sweeps]:
    """The band-passed sweeps that entered each ear's average."""
    recording = Recording(folder)
    setup, stored = recording.header.setup, recording.result
    if setup.protocol.decision.rule == "none":
        raise InputError(
            f"protocol {setup.protocol.name!r} monitors a steady-state response, so it has no sweeps; "
            "`wavefive-lab export --format bdf` gives its signal"
        )
    review = replay(setup, recording.blocks(), stored.ended if stored else None, keep=True)
    found, empty = [], []
    for ear in setup.ears:
        said, kept = (stored or review.result).ears[ear], review.ears.get(ear)
        if kept is None or not len(kept.sweeps_uv):
            empty.append(f"the {ear} ear has no sweeps ({said.reason})")
            if ear == options.ear:
                raise InputError(empty[-1])
            continue
        warnings = [] if stored else ["the recording is unfinished"]
        if stored and said.outcome is Outcome.INCOMPLETE:
            warnings.append(f"the box left this ear INCOMPLETE: {said.reason}")
        found.append(
            Sweeps(
                kept.sweeps_uv,
                kept.rate_hz,
                start_ms=float(kept.time_ms[0]),
                level_db=setup.protocol.stimulus.level_db_nhl,
                ear=ear,
                stimulus=setup.protocol.stimulus.kind,
                simulated=setup.simulated,
                kind="recording",
                warnings=tuple(warnings),
                recorded=said if stored else None,
            )
        )
    if not found:
        raise InputError("; ".join(empty))
    return found
