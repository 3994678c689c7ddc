"""Text exports of the IHS SmartEP.

`Key:` lines give one value per run; `Data Pnt:` names the columns; 1024 points follow. Each run holds two
buffers, which are independent means of half its sweeps. The points before the recording are zeros.
"""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.readers import limits
from workstation.readers.options import EAR_SPELLINGS, ReadOptions, choose
from workstation.readers.sweeps import Sweeps
from workstation.readers.table import Table, TextRow, is_number
from workstation.readers.traces import settle_rate, settle_unit

POINTS = 1024


@dataclass(frozen=True)
class _Run:
    buffers_uv: Floats
    """Shape (2, points)."""
    sweeps: int
    zero: int
    """Index of the point at latency zero."""
    period_us: float
    level_db: float
    ear: str | None
    channel: str
    stimulus: str


def is_smartep(content: str) -> bool:
    head = content[:65_536].lower()
    return len(re.findall(r"(?m)^\W*(?:identifier:|smp\. ?period|zero position|data pnt)", head)) >= 2


def read_smartep(table: Table, options: ReadOptions) -> list[Sweeps]:
    """One Sweeps for each level and ear in the file."""
    settle_unit("uV", options)
    runs = _read_runs(table)
    channel = choose(options.channel, sorted({run.channel for run in runs}), "channel", "channel")
    runs = [run for run in runs if run.channel == channel]
    stimulus = choose(options.event, sorted({run.stimulus for run in runs}), "stimulus", "event")
    groups = defaultdict(list)
    for run in runs:
        if run.stimulus == stimulus:
            groups[run.level_db, run.ear].append(run)
    return [_join(group, options) for group in groups.values()]


def _key(cell: str) -> str:
    return re.sub(r"[^a-z0-9]", "", cell.lower().replace("µ", "u").replace("μ", "u"))


def _read_runs(table: Table) -> list[_Run]:
    rows = table.rows()
    header: dict[str, TextRow] = {}
    for row in rows:
        margin = next(column for column, cell in enumerate(row.cells) if cell)
        header[_key(row.cells[margin])] = row
        if "datapnt" in header:
            break
    else:
        raise InputError("the SmartEP header ends before its `Data Pnt:` line: the file is cut short")
    names = [_key(cell) for cell in header["datapnt"].cells[margin:]]
    buffers = [[i for i, name in enumerate(names) if name == f"buffer{n}uv"] for n in (1, 2)]
    if not buffers[0] or len(buffers[0]) != len(buffers[1]):
        raise InputError(f"line {header['datapnt'].line} lacks the columns Buffer1(uV) and Buffer2(uV)")

    width = margin + max(buffers[0][-1], buffers[1][-1]) + 1
    points: list[Floats] = []
    for row in rows:
        if len(points) >= POINTS and not row.cells[min(margin, len(row.cells) - 1)].isdigit():
            break  # a footer
        if len(row.cells) < width or any(map(is_number, row.cells[margin + len(names) :])):
            raise InputError(f"line {row.line} has {len(row.cells) - margin} values, not {width - margin}")
        points.append(table.numbers(row, range(margin, width)))
        if points[-1][0] != len(points):
            raise InputError(f"line {row.line} holds point {points[-1][0]:g}, where {len(points)} is due")
    if len(points) < POINTS:
        raise InputError(f"it ends after point {len(points)} of {POINTS}: the file is cut short")
    data = np.array(points).T

    def columns(name: str) -> tuple[TextRow, list[int]]:
        row = header.get(_key(name))
        if row is None:
            raise InputError(f"the SmartEP header has no `{name}` line")
        filled = [column for column, cell in enumerate(row.cells[:width]) if cell][1:]
        if len(filled) != len(buffers[0]):
            raise InputError(f"line {row.line} has {len(filled)} values for {len(buffers[0])} runs")
        return row, filled

    def numbers(name: str, low: float, high: float) -> list[float]:
        row, filled = columns(name)
        values = [table.number(row, column) for column in filled]
        if not all(low <= value <= high for value in values):
            raise InputError(f"line {row.line}: each `{name}` must be from {low:g} to {high:g}")
        return values

    def texts(name: str) -> list[str]:
        if _key(name) not in header:
            return [""] * len(buffers[0])
        row, filled = columns(name)
        return [row.cells[column].lower() for column in filled]

    sweeps, zeros = numbers("Sweeps", 2, 1e6), numbers("Zero Position", 0, len(points))
    periods = numbers("Smp. Period", 1, 1e4)
    levels = numbers("Intensity", limits.LOWEST_DB, limits.HIGHEST_DB)
    ears, channels = texts("Ear"), texts("Channel")
    stimuli = [f"{kind}/{hz}" for kind, hz in zip(texts("Stimulus"), texts("Stim. Freq."), strict=True)]
    return [
        _Run(
            data[[first, second]],
            int(sweeps[i]),
            int(zeros[i]) - 1,
            periods[i],
            levels[i],
            EAR_SPELLINGS.get(ears[i]),
            channels[i],
            stimuli[i],
        )
        for i, (first, second) in enumerate(zip(*buffers, strict=True))
    ]


def _join(runs: list[_Run], options: ReadOptions) -> Sweeps:
    """Line the runs up at latency zero, and keep the span that all of them recorded."""
    periods = sorted({run.period_us for run in runs})
    if len(periods) > 1:
        raise InputError(
            f"the runs at {runs[0].level_db:g} dB have sample periods of {periods[0]:g} and {periods[-1]:g} "
            "µs; export them apart"
        )
    rate_hz = settle_rate(1e6 / periods[0], options)
    first = max(int(np.argmax(run.buffers_uv.any(axis=0))) - run.zero for run in runs)
    stop = min(run.buffers_uv.shape[1] - run.zero for run in runs)
    if stop - first < limits.MIN_SAMPLES:
        raise InputError(f"the runs at {runs[0].level_db:g} dB share no span of time: check `Zero Position`")
    # A run exported twice would count as its own replication.
    distinct = list({run.buffers_uv.tobytes(): run for run in runs}.values())
    repeats = len(runs) - len(distinct)
    return Sweeps(
        np.concatenate([r.buffers_uv[:, r.zero + first : r.zero + stop] for r in distinct], dtype=np.float32),
        rate_hz,
        start_ms=1000 * first / rate_hz,
        counts=np.array([n for run in distinct for n in ((run.sweeps + 1) // 2, run.sweeps // 2)]),
        level_db=runs[0].level_db,
        ear=runs[0].ear,
        kind="smartep",
        warnings=(f"left out {repeats} of {len(runs)} runs as copies of another",) if repeats else (),
    )
