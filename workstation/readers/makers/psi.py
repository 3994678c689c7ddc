"""psiexperiment's `ABR average waveforms.csv`: rows of facts, a row `time`, then a column for each trace."""

import numpy as np

from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import axes, limits
from workstation.readers.makers.records import key, tell_stimuli_apart
from workstation.readers.options import EAR_SPELLINGS, ReadOptions
from workstation.readers.table import Table, TextRow, is_number
from workstation.readers.traces import Condition, TraceSet, settle_rate, settle_unit

_KNOWN = ("frequency", "level", "polarity", "epochn", "epochrejectratio", "ear")


def read_psi(content: str, options: ReadOptions) -> TraceSet:
    table = Table(content, options.decimal)
    rows = table.rows()
    facts: dict[str, TextRow] = {}
    for row in rows:
        margin = next(column for column, cell in enumerate(row.cells) if cell)
        if (name := key(row.cells[margin])) == "time":
            break
        facts[name] = row
        limits.check_traces(row.line)
    if "level" not in facts:
        raise InputError("it has no row `level` above its row `time`")
    width = len(facts["level"].cells)
    limits.check_traces(width)
    limits.check_export(table.n_lines * width)
    if table.n_lines > 2 * limits.MAX_SAMPLES:
        limits.check_samples(table.n_lines)
    faults: dict[int, str] = {}
    lines = [row for row in rows if any(map(is_number, row.cells[margin : margin + 2]))]
    if short := next((row for row in lines if len(row.cells) not in (width - 1, width)), None):
        raise InputError(f"line {short.line} has {len(short.cells)} values, not {width}: it may be cut short")
    limits.check_samples(len(lines))
    values = np.array([table.numbers_or_gaps(row, range(margin, width), faults) for row in lines]).T
    if margin in faults:
        raise InputError(faults[margin])
    time = axes.time_axis(values[0], "", "the column of times", [row.line for row in lines])
    rate_hz = settle_rate(time.rate_hz, options)

    found, settings = TraceSet("psi", warnings=list(faults.values())), []
    uv_per_unit = settle_unit(options.unit or "V", options)[0]
    if options.unit is None:
        found.notes.append(f"took the values as volts; {option('unit')} overrides this")
    for column in range(margin + 1, width):
        with found.part(f"column {column + 1}"):
            cells = {name: row.cells[column] for name, row in facts.items() if column < len(row.cells)}
            tone = cells.get("frequency", "").lower()
            hz = table.number(facts["frequency"], column) if is_number(tone) else 0
            condition = Condition(
                ear=EAR_SPELLINGS.get(cells.get("ear", "").lower()),
                frequency_hz=hz if hz > 0 else None,  # clicks are also written as -1
                stimulus=None if hz > 0 or not tone else "click" if is_number(tone) else tone,
                level_db=table.number(facts["level"], column),
            )
            count = table.number(facts["epochn"], column) if "epochn" in cells else None
            uv = values[column - margin] * uv_per_unit
            found.add(uv, rate_hz, condition, count=count, start_ms=time.start_ms)
            settings.append({name: cell for name, cell in cells.items() if name not in _KNOWN})
    tell_stimuli_apart(found, settings)
    return found
