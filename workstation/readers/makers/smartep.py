"""Text exports of the IHS SmartEP.

`Key:` lines give one value per run; `Data Pnt:` names the columns; 1024 points follow. Each run holds two
buffers, which are independent means of half its sweeps. The points before the recording are zeros.
"""

import numpy as np

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.readers import limits
from workstation.readers.makers.records import key, number
from workstation.readers.options import EAR_SPELLINGS, ReadOptions
from workstation.readers.table import Table, TextRow, is_number
from workstation.readers.traces import Condition, TraceSet, rate_from_period, settle_unit

POINTS = 1024


def read_smartep(content: str, options: ReadOptions) -> TraceSet:
    settle_unit("uV", options)
    table = Table(content, options.decimal)
    if table.n_lines > limits.MAX_SAMPLES:
        limits.check_samples(table.n_lines)
    rows = table.rows()
    header: dict[str, TextRow] = {}
    for row in rows:
        margin = next(column for column, cell in enumerate(row.cells) if cell)
        header[key(row.cells[margin])] = row
        if "datapnt" in header:
            break
    else:
        raise InputError("the SmartEP header ends before its `Data Pnt:` line: the file is cut short")
    names = [key(cell) for cell in header["datapnt"].cells[margin:]]
    buffers = [[i for i, name in enumerate(names) if name == f"buffer{n}uv"] for n in (1, 2)]
    if not buffers[0] or len(buffers[0]) != len(buffers[1]):
        raise InputError(f"line {header['datapnt'].line} lacks the columns Buffer1(uV) and Buffer2(uV)")

    width = margin + max(buffers[0][-1], buffers[1][-1]) + 1
    points: list[Floats] = []
    faults: dict[int, str] = {}
    for row in rows:
        if len(points) >= POINTS and not row.cells[min(margin, len(row.cells) - 1)].isdigit():
            break  # a footer
        if len(row.cells) < width or any(map(is_number, row.cells[margin + len(names) :])):
            raise InputError(f"line {row.line} has {len(row.cells) - margin} values, not {width - margin}")
        points.append(table.numbers_or_gaps(row, range(margin, width), faults))
        if points[-1][0] != len(points):
            raise InputError(f"line {row.line} holds point {points[-1][0]:g}, where {len(points)} is due")
    if len(points) < POINTS:
        raise InputError(f"it ends after point {len(points)} of {POINTS}: the file is cut short")
    data = np.array(points).T

    def columns(name: str) -> tuple[TextRow, list[int]]:
        row = header.get(key(name))
        if row is None:
            raise InputError(f"the SmartEP header has no `{name}` line")
        filled = [column for column, cell in enumerate(row.cells[:width]) if cell][1:]
        if len(filled) != len(buffers[0]):
            raise InputError(f"line {row.line} has {len(filled)} values for {len(buffers[0])} runs")
        return row, filled

    def numbers(name: str) -> list[float]:
        row, filled = columns(name)
        return [table.number(row, column) for column in filled]

    def texts(name: str) -> list[str]:
        if key(name) not in header:
            return [""] * len(buffers[0])
        row, filled = columns(name)
        return [row.cells[column].lower() for column in filled]

    sweeps, zeros, periods, levels = map(numbers, ("Sweeps", "Zero Position", "Smp. Period", "Intensity"))
    ears, channels, kinds, tones = map(texts, ("Ear", "Channel", "Stimulus", "Stim. Freq."))
    stimuli = [f"{kind}/{hz}" for kind, hz in zip(kinds, tones, strict=True)]
    named = options.event is not None or len(set(stimuli)) > len(set(tones))
    found = TraceSet("smartep", warnings=list(faults.values())[:5])
    for i, pair in enumerate(zip(*buffers, strict=True)):
        with found.part(f"run {i + 1}, at {levels[i]:g} dB"):
            if sweeps[i] < 2 or not 0 <= zeros[i] <= len(points):
                raise InputError(f"it has {sweeps[i]:g} sweeps and a `Zero Position` of {zeros[i]:g}")
            hz = number(tones[i], "frequency") if is_number(tones[i]) else 0
            ear, stimulus = EAR_SPELLINGS.get(ears[i]), stimuli[i] if named else None
            condition = Condition(None, ear, hz or None, stimulus, levels[i], channels[i] or None)
            rate_hz, uv = rate_from_period(periods[i], options), data[list(pair)]
            padding = int(np.argmax(uv.any(axis=0)))
            start_ms = (padding + 1 - zeros[i]) * 1000 / rate_hz
            for buffer, count in zip(uv, ((sweeps[i] + 1) // 2, sweeps[i] // 2), strict=True):
                found.add(buffer[padding:], rate_hz, condition, count=count, start_ms=start_ms)
    return found
