"""One person's conversation with the box: prompts, questions and the PIN."""

import math
import time
import typing
from dataclasses import dataclass, field

from device.console import reports
from device.console.editor import CTRL_C, MAX_LINE_CHARS, Key, LineEditor
from device.console.line import Hangup, Line
from device.console.pin import PinGuard
from device.recording.results import EARS, Ear
from device.service.service import Service
from wavefive_base.errors import InputError, OperationError

LOOK_EVERY_S = 0.2
UNLOCKED_S = 300.0
ANSWER_S = 600.0


class Accessory(typing.Protocol):
    trouble: str | None


@dataclass
class ConsoleContext:
    """All that a console can reach."""

    service: Service
    guard: PinGuard
    accessories: dict[str, Accessory] = field(default_factory=dict)


class Cancelled(OperationError):
    def __init__(self) -> None:
        super().__init__("cancelled")


class Session:
    """`local` means the Unix socket, which takes a login. Without `terminal` nothing is echoed."""

    def __init__(
        self, line: Line, box: ConsoleContext, words: tuple[str, ...], *, local: bool, terminal: bool
    ) -> None:
        self.box, self.service, self.local, self.terminal = box, box.service, local, terminal
        self.editor = LineEditor(words)
        self.leaving = False
        self._line = line
        self._locks_at_mono_s = -math.inf
        self._news = reports.news(self.service.status)

    @property
    def unlocked(self) -> bool:
        return time.monotonic() < self._locks_at_mono_s

    def say(self, *lines: str) -> None:
        self._line.write("".join(f"{line}\n" for line in lines))
        self._line.flush()

    def next_command(self, *, quietly: bool = False) -> str | Key:
        """Wait for a line. A terminal is shown the box's news meanwhile, above the prompt."""
        shown = self.terminal and not quietly
        prompt = ""
        while True:
            if shown:
                news = [item for item in reports.news(self.service.status) if item not in self._news]
                self.catch_up()
                if news or prompt != self._prompt():
                    self._line.write(("\n" if prompt else "") + "".join(f"{item}\n" for item in news))
                    prompt = self._prompt()
                    self._line.write(prompt + self.editor.redraw(), echo=True)
            if (entered := self._edit(echo=shown)) is not None:
                return entered

    def catch_up(self) -> None:
        """Take the present news as told."""
        self._news = reports.news(self.service.status)

    def ask(self, question: str, *, secret: bool = False) -> str:
        self._line.write(question + (" " if self.terminal else "\n"))
        self.editor.secret = secret
        deadline_mono_s = time.monotonic() + ANSWER_S
        try:
            while (entered := self._edit(echo=self.terminal)) is None:
                if time.monotonic() > deadline_mono_s:
                    self._line.write(self.editor.feed(CTRL_C).echo)
                    raise Cancelled
        except Hangup:
            raise Cancelled from None  # so that a script which ends before the answer is seen to fail
        finally:
            self.editor.secret = False
        if entered is Key.OVERFLOW:
            raise InputError(f"a line holds at most {MAX_LINE_CHARS} characters")
        if isinstance(entered, Key):
            raise Cancelled
        return entered

    def pause(self, seconds: float) -> bool:
        """Whether a key cut the pause short. A script's next line is not such a key."""
        if not self.terminal:
            self._line.rest()
            time.sleep(seconds)
            return False
        byte = self._line.read(seconds)
        if byte is not None and self.editor.is_line_ending(byte):
            self.editor.feed(byte)
            return self.pause(seconds)
        return byte is not None

    def require_pin(self) -> None:
        if self.unlocked:
            return
        if not self.box.guard.is_set():
            raise OperationError("this needs a PIN, and none is set. On the box, run: wavefive console pin")
        try:
            self.box.guard.check(self.ask("PIN:", secret=True).strip())
        except Cancelled:
            raise
        except OperationError as error:
            self.service.journal.event("pin_refused", why=error)
            raise
        self._locks_at_mono_s = time.monotonic() + UNLOCKED_S
        self.service.journal.event("unlocked", console="local" if self.local else "uart")

    def lock(self) -> None:
        self._locks_at_mono_s = -math.inf

    def _prompt(self) -> str:
        return f"wavefive{reports.marked(self.service.status.simulated)}{'#' if self.unlocked else '>'} "

    def _edit(self, *, echo: bool) -> str | Key | None:
        byte = self._line.read(LOOK_EVERY_S)
        if byte is None:
            return None
        edit = self.editor.feed(byte)
        if echo:
            self._line.write(edit.echo, echo=True)
        return edit.entered


def whole_number(word: str, what: str, low: int, high: int) -> int:
    if not (word.isdecimal() and low <= int(word) <= high):
        raise InputError(f"{what} must be a whole number from {low} to {high}")
    return int(word)


def chosen_ears(words: tuple[str, ...], *options: str) -> tuple[Ear, ...]:
    """From `[left|right|both] [OPTION]`, in any order."""
    names = [word for word in words if word not in options] or ["both"]
    if len(names) > 1 or names[0] not in (*EARS, "both"):
        raise InputError(f"give left, right or both, and {' or '.join(options)} if you want it")
    return tuple(ear for ear in EARS if names[0] in (ear, "both"))
