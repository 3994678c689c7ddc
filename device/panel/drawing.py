"""The front panel as a terminal shows it."""

from collections.abc import Collection, Sequence

from rich.cells import set_cell_size
from rich.text import Text

from hal.display import COLUMNS, ROWS, Page

_COLOURS = {"ready": "green", "busy": "blue", "fault": "red", "forehead": "yellow", "nape": "yellow"}
_BESIDE_THE_DISPLAY = (
    ("ready", "busy", "fault"),
    ("forehead", "nape"),
    (),
    ("left_pass", "right_pass"),
    ("left_refer", "right_refer"),
)
_KEYS = """\
  Enter               press the button
  h, Enter            hold the button
  BABY-1, Enter       scan a wristband: any text will do
  STAFF-7, Enter      scan a badge
  Ctrl-C              switch off
"""


def draw(lit: Collection[str], page: Page, typed: str, log: Sequence[str]) -> Text:
    """`lit` names the lights that are on at this instant."""
    text = Text(no_wrap=True, overflow="crop")
    text.append("  wavefive: a research instrument, not a medical device\n\n", "bold")
    text.append(f"  ┌{'─' * (COLUMNS + 2)}┐\n")
    lines = (page.heading, *page.lines, *[""] * (ROWS - len(page.lines)))
    for row, (line, names) in enumerate(zip(lines, _BESIDE_THE_DISPLAY, strict=True)):
        style = "cyan" if row else "bold cyan reverse" if page.alert else "bold cyan underline"
        text.append("  │ ").append(set_cell_size(line, COLUMNS), style).append(" │   ")
        for name in names:
            colour = _COLOURS.get(name, "green" if name.endswith("pass") else "dark_orange")
            label = f"{'●' if name in lit else '·'} {name.replace('_', ' ').upper():<13}"
            text.append(label, f"bold {colour}" if name in lit else "dim")
        text.append("\n")
    number = f" {page.number + 1}/{page.count} " if page.count > 1 else ""
    text.append(f"  └{number:─>{COLUMNS + 2}}┘\n\n{_KEYS}\n  > {typed}▏\n\n")
    return text.append("".join(f"  {line}\n" for line in log), "dim")
