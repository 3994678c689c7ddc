"""Choose the babies, learn from most of them, and try the result on the others."""

import hashlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from msgspec.structs import replace

from device.common.errors import DamagedRecording, NewerFormat
from device.exam.screening.screener import Cut
from device.exam.session import same_verdicts
from device.recording.format import Header
from device.recording.protocol import Protocol
from device.recording.reader import Recording
from device.recording.results import EARS, Outcome, Result
from wavefive_base.errors import InputError
from workstation.archive.pool import Workers
from workstation.learning.gain import Pairs, measure_gain
from workstation.learning.inputs import Found, LeftOut
from workstation.learning.protocol_file import learn_prior
from workstation.learning.replays import Shadow, follow
from workstation.learning.report import Gain
from workstation.learning.summary import LEAST_SWEEPS, Baby, Summariser

T = TypeVar("T")
LEAST_BABIES, MOST_BABIES = 40, 4000
LEAST_HELD_OUT, MOST_HELD_OUT = 12, 400
LEAST_PASSING = 0.25
"""Below this share of ears, what follows the draws is as likely a fault of the equipment as a response."""
MOST_PICKED_UP = 0.1
"""A response hides pick-up from the guard. If it stopped more recordings than this, the rest have it too."""


class Screened(NamedTuple):
    folder: Path
    header: Header
    result: Result

    @property
    def ears(self) -> list[Outcome]:
        return [ear.outcome for ear in self.result.ears.values() if ear.sweeps >= LEAST_SWEEPS]


@dataclass
class Lesson:
    babies: int = 0
    ears: int = 0
    simulated: bool = False
    left_out: Counter[str] = field(default_factory=Counter)
    protocol: Protocol | None = None
    gain: Gain | None = None
    declined: str | None = None
    """Why the protocol is not to be used."""


def learn(
    found: list[Found],
    name: str,
    run: Workers,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Lesson:
    lesson = Lesson(left_out=Counter(one.left_out for one in found if one.left_out))
    chosen = _choose(found, lesson.left_out)
    lesson.babies, lesson.ears = len(chosen), sum(len(one.ears) for one in chosen)
    lesson.simulated = any(one.header.setup.simulated for one in chosen)
    lesson.declined = why_not_try([one.ears for one in chosen], lesson.left_out[LeftOut.PICK_UP])
    if lesson.declined:
        return lesson
    old, done = _usual_protocol(chosen), iter(range(1, len(chosen) + 1))

    def work(some: list[Screened], task: Callable[[Path], T | LeftOut]) -> list[T]:
        outputs: dict[Path, Any] = {}
        crashed: Any = LeftOut.UNREADABLE
        for folder, output in run([one.folder for one in some], task, crashed):
            outputs[folder] = output
            progress(next(done), len(chosen))
        for one in some:
            if isinstance(why := outputs[one.folder], LeftOut):
                lesson.left_out[why] += 1
                lesson.babies, lesson.ears = lesson.babies - 1, lesson.ears - len(one.ears)
        return [outputs[one.folder] for one in some if not isinstance(outputs[one.folder], LeftOut)]

    # The key is random, so the split follows neither date nor box, and is the same in every run.
    chosen.sort(key=lambda one: hashlib.sha256(one.header.setup.schedule_key.encode()).digest())
    n_held_out = min(max(len(chosen) // 4, LEAST_HELD_OUT + 2), MOST_HELD_OUT)
    babies: list[Baby] = work(chosen[n_held_out:], summarise)
    if lesson.babies < LEAST_BABIES:
        lesson.declined = _too_few(lesson.babies)
    elif (prior := learn_prior(babies, simulated=lesson.simulated)) is None:
        lesson.declined = "no gain: these babies have no response in common that the shipped prior lacks"
    else:
        lesson.protocol = replace(old, name=name, prior=prior)
        tried: list[Pairs] = work(chosen[:n_held_out], partial(compare, old, lesson.protocol))
        if len(tried) < LEAST_HELD_OUT:
            lesson.declined = f"too few babies: only {len(tried)} of those held out could be replayed"
        else:
            lesson.gain = measure_gain(tried, old.decision.max_seconds)
            lesson.declined = why_not_use(lesson.gain)
    return lesson


def why_not_try(babies: list[list[Outcome]], n_picked_up: int) -> str | None:
    outcomes = [outcome for ears in babies for outcome in ears]
    if len(babies) < LEAST_BABIES:
        return _too_few(len(babies))
    if (passed := outcomes.count(Outcome.PASS)) < LEAST_PASSING * len(outcomes):
        return f"only {passed} of {len(outcomes)} ears passed: check the equipment before learning from it"
    if n_picked_up > MOST_PICKED_UP * (len(babies) + n_picked_up):
        return f"pick-up stopped {n_picked_up} recordings: mend that, and learn from those made afterwards"
    return None


def why_not_use(gain: Gain) -> str | None:
    if gain.low <= 1:
        return f"no gain that could not be chance: the speed-up is {gain.low:.2f} to {gain.high:.2f}"
    if gain.new_passes < gain.old_passes:
        return f"no gain: {gain.new_passes} ears pass, where {gain.old_passes} did"
    return None


def _too_few(n_babies: int) -> str:
    return f"too few babies: {n_babies} can be used, and it takes {LEAST_BABIES}"


def _choose(found: list[Found], left_out: Counter[str]) -> list[Screened]:
    """One recording of each baby, newest first, of the stimulus and filter that most babies had.

    A baby who fails is screened again, so counting every recording would overweight faint responses.
    """
    usable = [
        (one.baby, Screened(one.folder, one.header, one.result))
        for one in found
        if one.header and one.result and not one.left_out
    ]
    usable.sort(key=lambda pair: (pair[1].header.started, pair[1].header.sequence, pair[1].header.id))
    settings = Counter(_settings(one) for _, one in reversed(usable))
    commonest = max(settings, key=settings.__getitem__, default=None)
    first: dict[str, Screened] = {}
    for baby, one in usable:
        if _settings(one) != commonest:
            left_out[LeftOut.OTHER_SETTINGS] += 1
        elif not one.ears:
            left_out[LeftOut.TOO_SHORT] += 1
        else:
            if baby in first:
                left_out[LeftOut.REPEAT] += 1
            if baby not in first or set(first[baby].ears) == {Outcome.INCOMPLETE}:
                first[baby] = one
    chosen = sorted(first.values(), key=lambda one: (one.header.started, one.header.sequence), reverse=True)
    if len(chosen) > MOST_BABIES:
        left_out[LeftOut.OLDER] += len(chosen) - MOST_BABIES
    return chosen[:MOST_BABIES]


def _usual_protocol(chosen: list[Screened]) -> Protocol:
    """The newest that decides as most did, so that one box's trial of another α is not handed to all."""
    protocols = [one.header.setup.protocol for one in chosen]
    ((decision, _),) = Counter(protocol.decision for protocol in protocols).most_common(1)
    return next(protocol for protocol in protocols if protocol.decision == decision)


def _settings(one: Screened) -> tuple[object, object]:
    return one.header.setup.protocol.stimulus, one.header.setup.protocol.filter


def summarise(folder: Path) -> Baby | LeftOut:
    def read(recording: Recording) -> Baby | LeftOut:
        summariser = Summariser(recording.header.setup)
        if not _replays_alike(recording, summariser.take):
            return LeftOut.DOUBTFUL
        return Baby(summariser.summaries(), recording.header.gestational_weeks)

    return _reading(folder, read)


def compare(old: Protocol, new: Protocol, folder: Path) -> Pairs | LeftOut:
    def read(recording: Recording) -> Pairs | LeftOut:
        header, ears = recording.header, recording.result.ears if recording.result else {}
        before, after = (Shadow(header.setup, protocol, header.gestational_weeks) for protocol in (old, new))

        def take(cut: Cut) -> None:
            before.take(cut)
            after.take(cut)

        if not _replays_alike(recording, take):
            return LeftOut.DOUBTFUL
        passed = {
            EARS.index(name): ear.outcome is Outcome.PASS
            for name, ear in ears.items()
            if ear.sweeps >= LEAST_SWEEPS
        }
        return [(before.pass_time(*ear), after.pass_time(*ear)) for ear in passed.items()]

    return _reading(folder, read)


def _replays_alike(recording: Recording, tap: Callable[[Cut], None]) -> bool:
    replayed = follow(recording, tap)
    return recording.result is not None and same_verdicts(recording.result, replayed)


def _reading(folder: Path, read: Callable[[Recording], T]) -> T | LeftOut:
    try:
        return read(Recording(folder))
    except NewerFormat:
        return LeftOut.NEWER
    except (DamagedRecording, InputError, OSError):
        return LeftOut.UNREADABLE
