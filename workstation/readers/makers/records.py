"""What exports with one record to an average have in common."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.readers import limits
from workstation.readers.table import Table, TextRow, is_number, shown
from workstation.readers.traces import TraceSet

_ZERO = re.compile(r'"?0[.,]?0*(e\+0+)?"?', re.I)
"""However a spreadsheet has formatted it."""


def key(name: str) -> str:
    """A field's name without its case, spacing and punctuation."""
    return re.sub(r"[^a-z0-9]", "", name[:200].lower().replace("µ", "u").replace("μ", "u"))


def number(text: str, what: str) -> float:
    """The number that opens a header's value, such as `9.99 ms`."""
    match = re.match(r"\s*[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,3})?", text[:100], re.I)
    if match is None or abs(value := float(match[0].replace(",", "."))) > 1e12:
        raise InputError(f"its {what} is {shown(text)}, not a number" if text else f"it states no {what}")
    return value


@dataclass(frozen=True)
class Record:
    """A row of a table, with its facts under named columns and its samples under 0, 1, 2 and so on."""

    table: Table
    row: TextRow
    columns: dict[str, int]
    """By `key`."""
    names: list[str]

    def text(self, name: str) -> str:
        column = self.columns.get(key(name), len(self.row.cells))
        return self.row.cells[column].strip('" ') if column < len(self.row.cells) else ""

    def number(self, name: str, default: float | None = None) -> float:
        if default is not None and not is_number(self.text(name)):
            return default
        if key(name) not in self.columns:
            raise InputError(f"the header has no column `{name}`")
        return self.table.number(self.row, self.columns[key(name)])

    def samples(self, count_name: str) -> Floats:
        limits.check_samples(n_samples := int(self.number(count_name)))
        first = self.columns["0"]
        if (held := len(self.row.cells) - first) < n_samples:
            raise InputError(f"it has {max(held, 0)} of its {n_samples} samples: the file is cut short")
        return self.table.numbers(self.row, range(first, first + n_samples))


def records(table: Table, marker: str) -> Iterator[Record]:
    """The rows below a header that has the column `marker`. Joined files repeat their header."""
    limits.check_traces(table.n_lines // 2)
    names: list[str] = []
    columns: dict[str, int] = {}
    for row in table.rows():
        if key(marker) in (key(cell) for cell in row.cells[:200] if not is_number(cell)):
            names, columns = row.cells, {key(name): i for i, name in reversed(list(enumerate(row.cells)))}
            columns["0"] = next((i for i, name in enumerate(names) if _ZERO.fullmatch(name)), -1)
            if columns["0"] < 0:
                raise InputError("it was exported without its waveforms: no column is headed 0")
        elif columns and sum(map(is_number, row.cells[:20])) > 2:
            yield Record(table, row, columns, names)


def tell_stimuli_apart(found: TraceSet, settings: Sequence[Mapping[str, object]]) -> None:
    """Traces of one condition that differ in another setting, such as a masker, are not replicates.

    `settings` has an entry for each trace. A setting that merely follows the level or frequency is ignored.
    """
    seen = defaultdict(set)
    for traces, own in zip(found.traces, settings, strict=True):
        for name, value in own.items():
            seen[traces.condition, name].add(value)
    varied = sorted({name for (_, name), values in seen.items() if len(values) > 1})
    for index, (traces, own) in enumerate(zip(found.traces, settings, strict=True) if varied else ()):
        stimulus = " ".join(f"{name}={own.get(name)}" for name in varied)
        found.traces[index] = replace(traces, condition=traces.condition._replace(stimulus=stimulus))
