"""Flags that several commands share, and the means to give a command a whole table of flags."""

import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from wavefive_base.errors import InputError
from workstation.option_names import IN_COMMAND, flag
from workstation.readers.options import ReadOptions

Command = Callable[..., None]
FlagTable = dict[str, tuple[type, str, str]]
"""For each keyword: the flag's type, the placeholder of its value, and its help."""

ProfileOption = Annotated[
    str, typer.Option(metavar="newborn|adult|mouse", help="Sets the band and where the waves are looked for.")
]
PlotOption = Annotated[
    Path | None, typer.Option(metavar="FILE.png", help="Draw the result (.png, .svg, .pdf).")
]

_ALIASES = {"strength": ["--lambda"]}
_INPUT_FLAGS: FlagTable = {
    "rate_hz": (float, "HZ", "Sample rate, where the file does not state it."),
    "unit": (str, "V|mV|uV|nV", "Unit of the values, where the file does not state it (uV)."),
    "start_ms": (float, "MS", "Latency of a matrix's first sample (0)."),
    "window_ms": (str, "MS,MS", "Latencies to keep (all; 0,15 of a continuous file)."),
    "layout": (str, "rows|columns", "Whether each sweep is a row or a column."),
    "variable": (str, "NAME", "The array of an .npz or .mat file."),
    "sweeps_per_row": (int, "N", "Each trace is the mean of this many sweeps."),
    "channel": (str, "NAME", "The EEG channel, or a trace's label or number."),
    "reference": (str, "NAME[,NAME]", "Subtract this channel, or the mean of these."),
    "trigger": (str, "NAME", "The trigger channel, `annotations`, or a list of onsets."),
    "event": (str, "CODE[,CODE]", "The markers that are stimuli, or `all`."),
    "group": (int, "N", "Average N consecutive sweeps of a continuous file (1 unless long)."),
    "ear": (str, "left|right", "The ear, or which of two to read."),
    "level_db": (float, "DB", "The stimulus level, or which of several to read."),
    "frequency_hz": (float, "HZ", "The tone's frequency, or which of several to read (0 for clicks)."),
    "invert": (bool, "", "Flip the sign, where the waves point down."),
    "delay_ms": (float, "MS", "Subtract an earphone's delay from every latency."),
    "replicates": (bool, "", "The traces are separate runs, although they look like channels."),
    "subject": (str, "NAME", "Which of several subjects in a file to read."),
    "encoding": (str, "NAME", "Of a text file, such as cp1251."),
    "decimal": (str, "point|comma", "The decimal mark, where a text file leaves it open."),
}


def with_flags(command: Command, parameter: str, table: FlagTable, gather: Callable[..., object]) -> Command:
    """Give a command the table's flags in place of `parameter`, which receives `gather(**values)`.

    Typer reads a command's flags from its signature, so the signature is rewritten.
    """
    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != parameter]
    for keyword, (kind, metavar, text) in table.items():
        option = typer.Option(flag(keyword), *_ALIASES.get(keyword, ()), metavar=metavar, help=text)
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(keyword, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        )

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        before = IN_COMMAND.set(True)
        try:
            gathered = gather(**{keyword: arguments.pop(keyword) for keyword in table})
            command(**arguments, **{parameter: gathered})
        finally:
            IN_COMMAND.reset(before)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def input_options(command: Command) -> Command:
    """Give a command the input flags, which it receives as `options`."""

    def gather(window_ms: str | None, **given: Any) -> ReadOptions:
        return ReadOptions(window_ms=None if window_ms is None else _parse_window(window_ms), **given)

    return with_flags(command, "options", _INPUT_FLAGS, gather)


def _parse_window(text: str) -> tuple[float, float]:
    number = r"\s*([-+]?(?:\d+(?:\.\d+)?|\.\d+))\s*"
    match = re.fullmatch(rf"{number}(?:,|:|\.\.|-|\s){number}(?:ms)?", text)
    if match is None:
        raise InputError(f"--window takes two latencies in ms, such as -2,15; not {text!r}")
    return float(match[1]), float(match[2])
