"""Line editing for a dumb terminal. Bytes in, bytes out: it needs only backspace of the other end."""

from collections import deque
from dataclasses import dataclass
from enum import Enum, auto

CTRL_C = 3
MAX_LINE_CHARS = 120
JUNK = "\ufffd"
"""Takes the place of a byte that is not ASCII text, so that line noise never tidies itself into a command."""

_CONTROLS = {1: "home", 2: "left", 5: "end", 6: "right", 8: "back", 11: "cut end", 14: "down", 16: "up"}
_CONTROLS |= {21: "cut start", 23: "cut word", 127: "back"}
_SEQUENCES = {"A": "up", "B": "down", "C": "right", "D": "left", "H": "home", "F": "end"}
_SEQUENCES |= {"1~": "home", "7~": "home", "4~": "end", "8~": "end", "3~": "delete"}


class Key(Enum):
    CANCEL = auto()
    LEAVE = auto()
    OVERFLOW = auto()
    """The line was too long, and is thrown away whole."""


@dataclass(frozen=True)
class Edit:
    echo: str = ""
    entered: str | Key | None = None


class LineEditor:
    def __init__(self, words: tuple[str, ...] = ()) -> None:
        self.secret = False
        """While set, the line is shown as stars, and history and completion are off."""
        self._words = words
        self._line = ""
        self._cursor = 0
        self._overflow = False
        self._escape: str | None = None
        self._after_return = False
        self._history: deque[str] = deque(maxlen=20)
        self._back = 0

    def remember(self, line: str) -> None:
        if line and (not self._history or self._history[-1] != line):
            self._history.append(line)

    def redraw(self) -> str:
        """What to send after a fresh prompt to show the line under way."""
        return self._shown(self._line) + "\b" * (len(self._line) - self._cursor)

    def is_line_ending(self, byte: int) -> bool:
        """Whether `byte` only completes the CR LF or CR NUL that ended the last line."""
        return self._after_return and byte in (0, 10)

    def feed(self, byte: int) -> Edit:
        tail = self.is_line_ending(byte)
        self._after_return = byte == 13
        if tail:
            return Edit()
        escaped = self._escape is not None and 32 <= byte < 127
        if escaped and (edit := self._continue_escape(f"{self._escape}{byte:c}")):
            return edit
        self._escape = None
        if byte in (10, 13):
            return self._end("\n", Key.OVERFLOW if self._overflow else self._line)
        if byte == CTRL_C:
            return self._end("^C\n", Key.CANCEL)
        if byte == 4:
            return self._act("delete") if self._line else self._end("\n", Key.LEAVE)
        if byte == 27:
            self._escape = ""
            return Edit()
        if byte == 9:
            matches = [word for word in self._words if word.startswith(self._line)]
            complete = len(matches) == 1 and self._cursor == len(self._line) and not self.secret
            return self._insert(matches[0][len(self._line) :] + " " if complete else " ")
        if byte in _CONTROLS:
            return self._act(_CONTROLS[byte])
        return self._insert(chr(byte) if 32 <= byte < 127 else JUNK)

    def _continue_escape(self, sequence: str) -> Edit | None:
        """None if the escape key was pressed alone, and this is ordinary text."""
        if sequence[0] not in "[O":
            return None
        if len(sequence) == 1 or (sequence[-1] < "@" and len(sequence) < 16):
            self._escape = sequence
            return Edit()
        self._escape = None
        return self._act(_SEQUENCES.get(sequence[1:], ""))

    def _end(self, echo: str, entered: str | Key) -> Edit:
        self._line, self._cursor, self._overflow, self._back = "", 0, False, 0
        return Edit(echo, entered)

    def _insert(self, text: str) -> Edit:
        if len(self._line) + len(text) > MAX_LINE_CHARS:
            self._overflow = True
            return Edit()
        at = self._cursor
        return self._become(self._line[:at] + text + self._line[at:], at + len(text))

    def _act(self, action: str) -> Edit:
        line, at = self._line, self._cursor
        moves = {"home": 0, "end": len(line), "left": max(at - 1, 0), "right": min(at + 1, len(line))}
        if action in moves:
            return self._become(line, moves[action])
        cuts = {
            "back": (max(at - 1, 0), at),
            "delete": (at, at + 1),
            "cut start": (0, at),
            "cut end": (at, len(line)),
            "cut word": (line[:at].rstrip().rfind(" ") + 1, at),
        }
        if action in cuts:
            start, stop = cuts[action]
            return self._become(line[:start] + line[stop:], start)
        if action in ("up", "down") and not self.secret:
            self._back = min(max(self._back + (1 if action == "up" else -1), 0), len(self._history))
            recalled = self._history[-self._back] if self._back else ""
            return self._become(recalled, len(recalled))
        return Edit()

    def _become(self, line: str, cursor: int) -> Edit:
        """Change the line, rewriting the screen from the first character that differs."""
        old, at = self._line, self._cursor
        self._line, self._cursor = line, cursor
        self._overflow &= bool(line)
        if line == old:
            return Edit("\b" * (at - cursor) + self._shown(line[at:cursor]))
        start = min(at, cursor) if line[: min(at, cursor)] == old[: min(at, cursor)] else 0
        rest = self._shown(line[start:]).ljust(len(old) - start)
        return Edit("\b" * (at - start) + rest + "\b" * (start + len(rest) - cursor))

    def _shown(self, text: str) -> str:
        return "*" * len(text) if self.secret else text.replace(JUNK, "?")
