"""What a check found, and how that reads on a terminal of 80 columns."""

import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from enum import StrEnum

import msgspec

WIDTH = 79

Ready = Callable[[str], bool]
"""Gives a person an instruction, and tells whether they followed it."""


class Status(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAILED = "failed"
    NOT_CHECKED = "not checked"


class Finding(msgspec.Struct, frozen=True):
    name: str
    status: Status
    detail: str
    fix: str | None = None
    """What to do about it, or what would let it be checked. None only when it is ok."""

    def text(self) -> str:
        label = self.status.upper() if self.status is Status.FAILED else self.status
        head = f"{label:<12}{self.name:<13}"
        lines = _wrap(self.detail, head)
        if self.fix:
            lines += _wrap(self.fix, "-> ".rjust(len(head)))
        return "\n".join(lines)


class Message(msgspec.Struct, frozen=True, omit_defaults=True):
    """A line from the service to `wavefive doctor`. One with `simulated` is the last."""

    finding: Finding | None = None
    instruction: str | None = None
    simulated: bool | None = None


def question(instruction: str) -> str:
    return "\n".join(["", *_wrap(instruction, ""), "Press Enter when that is done, or type skip:"])


def followed(answer: str) -> bool:
    return answer.strip().lower() in ("", "y", "yes", "ok", "done")


def passed(findings: Sequence[Finding]) -> bool:
    return all(finding.status is not Status.FAILED for finding in findings)


def summary(findings: Sequence[Finding], simulated: bool) -> str:
    counts = Counter(finding.status for finding in findings)
    tally = ", ".join(f"{counts[status]} {status}" for status in Status if counts[status])
    return f"{tally}{' (SIMULATED)' if simulated else ''}"


def _wrap(text: str, head: str) -> list[str]:
    return textwrap.wrap(
        text, WIDTH, initial_indent=head, subsequent_indent=" " * len(head), break_on_hyphens=False
    )
