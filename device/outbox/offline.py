"""The comparison of log and archive for a box with no network: a question and its answer, as files."""

from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec

from device.common.errors import DamagedRecording, storing
from device.common.sealed import read_limited, unseal
from device.outbox import wire
from device.outbox.erasure import carry_out
from device.outbox.queue import Outbox
from device.outbox.survey import Survey
from device.storage.store import Store

T = TypeVar("T")
MAX_BYTES = 256 << 20


class Question(msgspec.Struct, frozen=True):
    format: int
    box_id: wire.BoxId
    log: wire.LogOutline
    entries: list[wire.Entry]


class Answer(msgspec.Struct, frozen=True):
    format: int
    differences: wire.Differences


def ask(store: Store, lines_of: set[str] | None) -> Question:
    """With the lines of these results, or of all. A stick gets only those asked for: it is easily lost."""
    survey = Survey(store)
    lined = survey.with_lines(set(survey.entries) if lines_of is None else lines_of)
    entries = survey.entries | {entry.id: entry for entry in lined}
    return Question(1, store.box_id, survey.outline(), list(entries.values()))


def question_path(folder: Path, box_id: str) -> Path:
    return folder / f"question-{box_id}.json"


def answer_path(folder: Path, box_id: str) -> Path:
    return folder / f"answer-{box_id}.json"


def read_if_intact(path: Path, kind: type[T]) -> T | None:
    with suppress(DamagedRecording):
        return unseal(read_limited(path, MAX_BYTES), kind, path)
    return None


def heed(outbox: Outbox, answer: Answer) -> int:
    """Returns how many recordings it erased."""
    outbox.take_back(answer.differences.incomplete)
    return carry_out(outbox.store, answer.differences.erase)


def heed_answer_on_card(outbox: Outbox) -> int:
    """`import` leaves one when it reads the card itself. This also finishes an interrupted erasure."""
    path = answer_path(outbox.folder, outbox.store.box_id)
    n_erased = heed(outbox, read_if_intact(path, Answer) or Answer(1, wire.Differences({})))
    with storing(outbox.folder):
        path.unlink(missing_ok=True)
    return n_erased
