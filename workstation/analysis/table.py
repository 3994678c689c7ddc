"""Thresholds as one tidy table: a row for each level of each series."""

from collections.abc import Iterable
from pathlib import Path

from device.common.cells import BYTE_ORDER_MARK, encode_rows, name_cell, safe_cell
from dsp.peaks import WAVES
from wavefive_base.errors import InputError
from workstation.analysis.analysis import rounded
from workstation.analysis.series import Threshold

COLUMNS = (
    *("series", "file", "ear", "frequency_hz", "stimulus", "level_db"),
    *("response", "p_value", "sweeps", "residual_nv"),
    *(f"wave_{wave.lower()}_{unit}" for wave in WAVES for unit in ("ms", "uv")),
    *("threshold_db", "threshold_low_db", "threshold_high_db", "profile", "simulated", "warnings"),
)


def rows_of(found: Threshold) -> list[list[object]]:
    """Lowest level first. Text is made safe for a spreadsheet, and None is an unknown value."""
    rows = []
    for level_db, a in found.levels.items():
        path, peaks = found.files.get(level_db), [a.peaks[wave] for wave in WAVES]
        row = [
            *(name_cell(found.name), name_cell(str(path or "")), found.ear, found.frequency_hz),
            *(safe_cell(found.stimulus or ""), level_db, a.response, a.p_value, a.sweeps, a.residual_nv),
            *(value for p in peaks for value in ((p.latency_ms, p.amplitude_uv) if p else (None, None))),
            *(found.threshold_db, *found.interval_db, a.profile, "SIMULATED" if a.simulated else "no"),
            safe_cell(" | ".join((*found.warnings, *a.warnings))),
        ]
        rows.append([rounded(value) for value in row])
    return rows


def is_table(path: Path) -> bool:
    """Whether this is a table of ours, which holds no traces."""
    with path.open("rb") as file:
        return file.read(100).removeprefix(BYTE_ORDER_MARK).startswith(",".join(COLUMNS[:6]).encode())


def check_replaceable(path: Path) -> None:
    """A folder of inputs may well hold a CSV of the same name."""
    if path.is_file() and path.stat().st_size and not is_table(path):
        raise InputError(f"{path} is there already, and is no table of thresholds: choose another name")


def as_csv(series: Iterable[Threshold]) -> bytes:
    return BYTE_ORDER_MARK + encode_rows([COLUMNS, *(row for found in series for row in rows_of(found))], "g")
