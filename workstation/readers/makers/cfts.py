"""The Eaton-Peabody Laboratories' CFTS: classic files that start `:RUN-`, and those tagged like `[FAST ABR]`.

Both hold an average for each level, in µV, and most also half the difference between its two polarities.
"""

import csv
import re
from itertools import islice

import numpy as np

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import axes, labels, limits
from workstation.readers.makers.records import key, number
from workstation.readers.options import EAR_SPELLINGS, ReadOptions
from workstation.readers.table import Table, is_number, split_lines
from workstation.readers.traces import Condition, TraceSet, rate_from_period, settle_rate, settle_unit

CLASSIC_WINDOW_MS = 8.5
IHS_POINTS, IHS_ZERO = 1024, 512
_MAX_HEADER = 100_000


def read_classic(content: str, options: ReadOptions) -> TraceSet:
    header, table = _split(content, r":DATA", options)

    def stated(name: str) -> str:
        match = re.search(rf"(?i){name} *: *([^\t\n]*)", header)
        return match[1].strip(' "') if match else ""

    if not stated("SW EAR") and not stated("SW FREQ"):
        raise InputError("it names no ear and no sound, as CFTS's vestibular (VsEP) files do: it is no ABR")
    levels = _list(stated(":LEVELS"), "level") or [None]
    found = TraceSet("cfts", masked=-np.inf in levels or stated("Vary signal level").lower() == "false")
    values = _numbers(table, len(levels), found, skipped=0)
    if values.shape[1] % 2:
        raise InputError(f"its {values.shape[1]} rows are not two equal blocks: the file is cut short")
    averages, differences = np.split(values, 2, axis=1)
    period_us = number(stated(r"SAMPLE \(.{1,3}sec\)"), "sample period")
    rate_hz = rate_from_period(period_us, options)
    if (window_ms := averages.shape[1] * period_us / 1000) < CLASSIC_WINDOW_MS - 0.1:
        found.warnings.append(
            f"its averages last {window_ms:.3g} ms, not {CLASSIC_WINDOW_MS:g}: the file may be cut short"
        )
    counts = _list(stated(":Avgs"), "sweep count") or [number(stated("# AVERAGES") or "0", "sweep count")]
    condition = _stimulus(stated("SW FREQ"))._replace(ear=EAR_SPELLINGS.get(stated("SW EAR").lower()))
    _add(found, averages, differences, levels, counts, condition, rate_hz=rate_hz, start_ms=0)
    return found


def read_tagged(content: str, options: ReadOptions) -> TraceSet:
    header, table = _split(content, r"\[DATA\]", options)
    pairs = (line.strip(' \t",').partition("=") for line in header.split("\n"))
    settings = {key(name): value.strip() for name, _, value in pairs}

    def stated(*names: str) -> str:
        return next((settings[key(name)] for name in names if key(name) in settings), "")

    heads = next(table.rows(), None)
    if heads is None:
        raise InputError("nothing follows `[DATA]`: the file is cut short")
    found = TraceSet("cfts")
    values = _numbers(table, len(heads.cells), found, skipped=1)
    rate = stated("Response.Fs (Hz)", "Response.Sampling rate (Hz)")
    rate_hz, start_ms = settle_rate(number(rate, "sample rate") if rate else None, options), 0.0
    names = [name[:200].lower() for name in heads.cells]
    for name, column in zip(names, values, strict=True):
        if axes.names_time(name) and np.isfinite(column).all():
            start_ms = axes.time_axis(column, name, "the column of times").start_ms
    microphonic = [i for i, name in enumerate(names) if name.startswith("cm")]
    neural = [i for i, name in enumerate(names) if i not in microphonic and not axes.names_time(name)]
    headed = [labels.number_in(name) for name in names]
    levels = _list(stated("Levels"), "level")
    if len(levels) != len(neural) or set(levels) == {headed[i] for i in neural}:
        levels = [headed[i] for i in neural]

    held_ms = 1000 * values.shape[1] / rate_hz
    if held_ms < 0.98 * (window_ms := number(stated("Response.Window (ms)") or "0", "window")):
        found.warnings.append(f"it holds {held_ms:.3g} of a stated {window_ms:g} ms: it may be cut short")
    is_ihs = "ihsabr" in settings or not values[:, : IHS_ZERO // 2].any()
    if is_ihs and abs(values.shape[1] - IHS_POINTS) <= 1 and options.start_ms is None:
        padding = int(np.argmax(values.any(axis=0)))
        values, start_ms = values[:, padding:], (padding - IHS_ZERO) * 1000 / rate_hz
        found.warnings.append(
            f"it does not say when the stimulus came; took the middle of its {IHS_POINTS} rows, as usual for "
            f"IHS; {option('start_ms')} gives the first row's latency"
        )
    waveform = stated("Stimulus.Waveform")
    tone = waveform if "click" in waveform.lower() else stated("Stimulus.Frequency (kHz)", "Frequency (kHz)")
    condition = _stimulus(tone)._replace(ear=labels.ear_in(stated("Stimulus.Destination")))
    paired = [headed[i] for i in microphonic] == [headed[i] for i in neural]
    alternates = paired and stated("Stimulus.Alternate Polarity").lower() != "false"
    differences = values[microphonic] if alternates else None
    counts = _list(stated("Avgs"), "sweep count")
    _add(found, values[neural], differences, levels, counts, condition, rate_hz=rate_hz, start_ms=start_ms)
    return found


def _split(content: str, mark: str, options: ReadOptions) -> tuple[str, Table]:
    settle_unit("uV", options)
    match = re.search(rf'(?im)^[ \t",;]*{mark}.*', content[:_MAX_HEADER])
    if match is None:
        raise InputError("the CFTS header ends before its DATA line: the file is cut short")
    lines = split_lines(content[: match.end()])
    table = Table("\n" * (len(lines) - 1) + content[match.end() :], options.decimal)
    if table.delimiter in ",;":
        lines = [_as_written(line, table.delimiter) for line in lines]
    return "\n".join(lines), table


def _as_written(line: str, delimiter: str) -> str:
    """A line of the header, without the separators and quotes that a spreadsheet gave it."""
    cells = filter(None, next(csv.reader([line], delimiter=delimiter), []))
    is_list = re.match(r"(?i)\W*(levels|avgs)\b", line)
    return (";" if is_list else "\t").join(cells)


def _list(text: str, what: str) -> list[float | None]:
    """Numbers that are each followed by a semicolon."""
    cells = [cell for cell in map(str.strip, text.split(";")) if cell]
    return [-np.inf if cell.lower() == "-inf" else number(cell, what) for cell in cells]


def _stimulus(text: str) -> Condition:
    """From kHz, a word, or the path of a sound file."""
    if is_number(text) and (khz := number(text, "frequency")):
        return Condition(frequency_hz=round(1000 * khz, 3))
    name = re.split(r"[\\/]", text)[-1].lower()
    return Condition(stimulus="click" if is_number(text) or name.startswith("click") else name or None)


def _numbers(table: Table, width: int, found: TraceSet, skipped: int) -> Floats:
    """A row for each column of the file."""
    if table.n_lines > 2 * limits.MAX_SAMPLES:
        limits.check_samples(table.n_lines)
    limits.check_traces(width)
    limits.check_export(table.n_lines * width)
    faults: dict[int, str] = {}
    rows = []
    for row in islice(table.rows(), skipped, None):
        if len(row.cells) > width:
            raise InputError(f"line {row.line} has {len(row.cells)} values, not {width}")
        rows += [row] if any(map(is_number, row.cells)) else []
    if short := next((row for row in rows if len(row.cells) < width - (row is not rows[-1])), None):
        raise InputError(f"line {short.line} has {len(short.cells)} values, not {width}: it may be cut short")
    if len(rows) < limits.MIN_SAMPLES:
        raise InputError(f"it has only {len(rows)} rows of numbers: the file is cut short")
    values = np.array([table.numbers_or_gaps(row, range(width), faults) for row in rows]).T
    found.warnings += faults.values()
    return values


def _add(
    found: TraceSet,
    averages: Floats,
    differences: Floats | None,
    levels: list[float | None],
    counts: list[float | None],
    condition: Condition,
    *,
    rate_hz: float,
    start_ms: float,
) -> None:
    if found.masked:
        found.warnings.append("the level that varies is a masker's, so the response shrinks as it rises")
    for column, level_db in enumerate(levels):
        if level_db == -np.inf:
            found.notes.append("left out the column at -Inf dB, which is a control")
            continue
        own = condition._replace(level_db=level_db)
        count = counts[column] if len(counts) == len(levels) else counts[0] if len(counts) == 1 else None
        with found.part(own):
            found.add(averages[column], rate_hz, own, count=count, start_ms=start_ms)
            if differences is not None and differences[column].any():
                found.add(differences[column], rate_hz, own, start_ms=start_ms, role="polarity difference")
