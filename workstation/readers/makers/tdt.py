"""Tucker-Davis BioSig: the CSV and ASCII exports, and its own .arf files. None of them states the ear."""

import re
import struct
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.readers import labels, limits
from workstation.readers.makers.records import key, number, records, tell_stimuli_apart
from workstation.readers.options import ReadOptions
from workstation.readers.table import Table, is_number, split_lines
from workstation.readers.traces import Condition, TraceSet, rate_from_period, settle_unit

CLICK_HZ = 100
"""What click protocols leave in the frequency variable."""
_FILE_HEAD = struct.Struct("<3h200i2000i")
_LINES_OF_A_RECORD = 30
_CURSOR_BYTES = 360
_MAX_ARF_BYTES = 300_000_000

Variables = dict[str, tuple[float, str]]
"""The value and unit of each stimulus variable."""


@dataclass
class _Export:
    options: ReadOptions
    found: TraceSet = field(default_factory=lambda: TraceSet("tdt"))
    settings: list[dict[str, str]] = field(default_factory=list)

    def add(
        self,
        uv: Floats,
        variables: Variables,
        subject: list[str],
        channel: str | None,
        *,
        period_us: float,
        delay_ms: float,
        count: float,
    ) -> None:
        """`subject` is its ID, references and memo: labs write the ear or the day into these."""

        def first(pattern: str) -> str | None:
            return next((name for name in variables if re.match(pattern, key(name))), None)

        level, tone, attenuation = first("lev|inten|spl|db"), first("freq"), first("(post)?att")
        level_db = variables[level][0] if level else None
        if attenuation and not level:
            level_db = labels.UNATTENUATED_DB - variables[attenuation][0]
            self.found.warnings.append(labels.ATTENUATION_WARNING)
        hz = round(variables[tone][0] * (1000 if key(variables[tone][1]) == "khz" else 1), 2) if tone else 0
        if hz == CLICK_HZ:
            self.found.notes.append(f"took the stimuli of {CLICK_HZ} Hz as clicks")
        is_click = hz in (0, CLICK_HZ)
        name = " ".join(" ".join(subject).split()) or None
        condition = Condition(
            name, None, None if is_click else hz, "click" if is_click else None, level_db, channel
        )
        self.found.add(
            uv, rate_from_period(period_us, self.options), condition, count=count, start_ms=delay_ms
        )
        # Opposite phases are the two polarities, and the attenuation follows from the calibration.
        others = [n for n in variables if n not in (level, tone) and not re.match("phase|(post)?att", key(n))]
        self.settings.append({name: f"{variables[name][0]:g}" for name in others})

    def done(self) -> TraceSet:
        tell_stimuli_apart(self.found, self.settings)
        return self.found


def read_tdt_csv(content: str, options: ReadOptions) -> TraceSet:
    export = _Export(options)
    for record in records(Table(content, options.decimal), "Samp. Per."):
        heads = record.names[: record.columns["0"]]
        uv_per_unit, notes = settle_unit(labels.unit_in(h for h in heads if key(h)[:4] == "data"), options)
        export.found.notes += notes
        with export.found.part(f"line {record.row.line}"):
            # The cursors T1(ms), V1(uv) ... and the unused `.....()` are no stimulus variables.
            named = (re.fullmatch(r"(?i)(?![tv]\d+ ?\(|data)([a-z][^(]*)\((.*)\)", head) for head in heads)
            export.add(
                record.samples("No. Samps.") * uv_per_unit,
                {m[1].strip(): (record.number(m[0]), m[2]) for m in named if m and record.text(m[0])},
                [record.text(f"Sub. {name}") for name in ("ID", "Ref-1", "Ref-2", "Memo")],
                record.text("Chan") or None,
                period_us=record.number("Samp. Per."),
                delay_ms=record.number("O.S. Time", 0),
                count=record.number("No. Avgs", 0),
            )
    return export.done()


def read_tdt_text(content: str, options: ReadOptions) -> TraceSet:
    export, uv_per_unit = _Export(options), settle_unit("V", options)[0]
    group: dict[str, str] = {}
    blocks: list[tuple[dict[str, str], Variables, list[str]]] = []
    n_others = 0
    for line in split_lines(content):
        line = line.strip(' \t",;')
        if blocks and line[-1:].isdigit() and line[0] in "-+.0123456789":
            blocks[-1][2].append(line)
            continue
        limits.check_traces((n_others := n_others + 1) // _LINES_OF_A_RECORD)
        name, colon, value = line[:300].partition(":")
        if key(name) == "recordnumber":
            blocks.append((dict(group), {}, []))
            limits.check_traces(len(blocks))
        elif key(name) in ("subjectid", "reference1", "reference2", "memo"):
            group[key(name)] = value
        if blocks and not blocks[-1][2]:
            variable, equals, amount = line[:300].rpartition(":")[2].partition("=")
            if equals and (match := re.match(r"(?i)\s*([-+]?[.,]?\d[\d.,]*(?:e[-+]?\d+)?)\s*(\w*)", amount)):
                blocks[-1][1][variable.strip()] = number(match[1], variable), match[2]
            elif colon:
                blocks[-1][0][key(name)] = value.strip()
    for fields, variables, cells in blocks:
        with export.found.part(f"record {fields['recordnumber']}"):
            limits.check_samples(n_points := int(number(fields.get("nopoints", ""), "`No. Points`")))
            if len(cells) != n_points:
                raise InputError(f"it has {len(cells)} of its {n_points} points: it is damaged or cut short")
            export.add(
                np.array([_value(cell) for cell in cells]) * uv_per_unit,
                variables,
                [fields.get(name, "") for name in ("subjectid", "reference1", "reference2", "memo")],
                fields.get("channel"),
                period_us=_period_us(number(fields.get("aquduration", ""), "`Aqu. Duration`"), n_points),
                delay_ms=number(fields.get("onsetdelay", "0"), "`Onset Delay`"),
                count=number(fields.get("noaverages", "0"), "`No. Averages`"),
            )
    return export.done()


def _value(cell: str) -> float:
    try:
        return float(cell.replace(",", ".")) if is_number(cell) else np.nan
    except ValueError:
        return np.nan


def _period_us(duration_ms: float, n_points: int) -> float:
    """The duration has six digits, and the hardware's periods are whole multiples of 0.01 µs."""
    period_us = 1000 * duration_ms / n_points
    return round(period_us, 2) if abs(round(period_us, 2) - period_us) < 1e-5 * period_us else period_us


def is_arf(head: bytes) -> bool:
    """It has no magic number, but its first group follows a header of fixed size."""
    _, n_groups, _, first = struct.unpack("<3hi", head[:10].ljust(10))
    return 1 <= n_groups <= 200 and 0 <= first - _FILE_HEAD.size <= 64


def read_arf(path: Path, options: ReadOptions) -> TraceSet:
    """BioSigRZ writes times in 64 bits and BioSigRP in 32. Only one of the two gives sound records."""
    limits.check_bytes(path.stat().st_size, _MAX_ARF_BYTES)
    content = path.read_bytes()
    if len(content) < _FILE_HEAD.size or not is_arf(content):
        raise InputError("it is damaged, cut short or not a TDT .arf file")
    readings = [_read_groups(content, time, options) for time in "qi"]
    return max(readings, key=lambda found: len(found.traces))


def _read_groups(content: bytes, time: str, options: ReadOptions) -> TraceSet:
    group = struct.Struct(f"<3h16s16s16s50s2{time}200x{'15s' * 10}{'5s' * 10}106x")
    record = struct.Struct(f"<2h{time}2hBxH5fh2H2{time}10f{_CURSOR_BYTES}x")
    export, uv_per_unit = _Export(options), settle_unit("V", options)[0]
    _, n_groups, _, *offsets = _FILE_HEAD.unpack_from(content)
    place = n_values = 0

    def take(n_bytes: int) -> bytes:
        nonlocal place
        if place < 0 or (place := place + n_bytes) > len(content):
            raise InputError(f"it is damaged, or cut short at byte {len(content):,}")
        return content[place - n_bytes : place]

    for index in range(n_groups):
        place = offsets[index]
        with export.found.part(f"the rest of group {index + 1}"):
            head = group.unpack(take(group.size))
            texts = [raw.partition(b"\0")[0].decode("cp1252", "replace") for raw in head[3:7] + head[9:]]
            for _ in range(head[2]):
                fields = record.unpack(take(record.size))
                channel, n_points, delay_ms, duration_ms, period_us = fields[5:10]
                if not abs(n_points * period_us / 1000 - duration_ms) < 0.5 * duration_ms:
                    raise InputError("a record is damaged: its points, period and duration disagree")
                limits.check_values(n_values := n_values + n_points)
                values = (float(f"{value:.7g}") for value in fields[-10:])
                variables = zip(texts[4:14], zip(values, texts[14:], strict=True), strict=True)
                with np.errstate(invalid="ignore"):
                    uv = np.frombuffer(take(4 * n_points), "<f4").astype(float) * uv_per_unit
                export.add(
                    uv,
                    {name: variable for name, variable in variables if key(name)},
                    texts[:4],
                    str(channel),
                    period_us=float(f"{period_us:.7g}"),
                    delay_ms=delay_ms,
                    count=fields[13],
                )
    return export.done()
