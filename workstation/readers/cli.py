"""The input flags, defined once for every command that reads sweeps."""

import functools
import inspect
import re
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from device.common.terminal import printable
from wavefive_base.errors import InputError
from workstation.readers.options import ReadOptions
from workstation.readers.sweeps import Sweeps

__all__ = ["ReadOptions", "input_options", "report"]

_FLAGS: dict[str, tuple[type, str, str, str]] = {
    "rate_hz": (float, "--rate", "HZ", "Sample rate, where the file does not state it."),
    "unit": (str, "--unit", "V|mV|uV|nV", "Unit of the values, where the file does not state it (uV)."),
    "start_ms": (float, "--start", "MS", "Latency of a matrix's first sample (0)."),
    "window_ms": (str, "--window", "MS,MS", "Latencies to keep (all; 0,15 of a continuous file)."),
    "layout": (str, "--layout", "rows|columns", "Whether each sweep is a row or a column."),
    "variable": (str, "--variable", "NAME", "The array of an .npz or .mat file."),
    "sweeps_per_row": (int, "--sweeps-per-row", "N", "Each trace is the mean of this many sweeps."),
    "channel": (str, "--channel", "NAME", "The EEG channel."),
    "reference": (str, "--reference", "NAME[,NAME]", "Subtract this channel, or the mean of these."),
    "trigger": (str, "--trigger", "NAME", "The trigger channel, or `annotations`."),
    "event": (str, "--event", "CODE[,CODE]", "The markers that are stimuli, or `all`."),
    "group": (int, "--group", "N", "Average N consecutive sweeps of a continuous file (1 unless long)."),
    "ear": (str, "--ear", "left|right", "The ear, or which of two to read."),
    "level_db": (float, "--level", "DB", "The stimulus level, or which of several to read."),
    "encoding": (str, "--encoding", "NAME", "Of a text file, such as cp1251."),
    "decimal": (str, "--decimal", "point|comma", "The decimal mark, where a text file leaves it open."),
}


def input_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the input flags in place of its parameter `options`, which receives their values."""
    own = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "options"]
    flags = [
        inspect.Parameter(
            f"input_{field}",
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(flag, metavar=metavar, help=text)],
        )
        for field, (kind, flag, metavar, text) in _FLAGS.items()
    ]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {field: arguments.pop(f"input_{field}") for field in _FLAGS}
        if given["window_ms"] is not None:
            given["window_ms"] = _parse_window(given["window_ms"])
        command(**arguments, options=ReadOptions(**given))

    run.__signature__ = inspect.Signature(own + flags)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in own + flags}
    return run


def _parse_window(text: str) -> tuple[float, float]:
    number = r"\s*([-+]?(?:\d+(?:\.\d+)?|\.\d+))\s*"
    match = re.fullmatch(rf"{number}(?:,|:|\.\.|-|\s){number}(?:ms)?", text)
    if match is None:
        raise InputError(f"--window takes two latencies in ms, such as -2,15; not {text!r}")
    return float(match[1]), float(match[2])


def report(sweeps: Sweeps) -> None:
    """Say on standard error what the reader assumed and what looked wrong."""
    for label, lines in (("note", sweeps.notes), ("warning", sweeps.warnings)):
        for line in lines:
            print(f"{label}: {printable(line)}", file=sys.stderr)
