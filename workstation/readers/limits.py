"""How much input is taken. Sizes are checked from headers, before the data is read."""

from wavefive_base.errors import InputError
from workstation.option_names import option

MIN_RATE_HZ, MAX_RATE_HZ = 1_000.0, 400_000.0
MIN_SAMPLES, MAX_SAMPLES = 16, 65_536
"""Per sweep."""
MAX_VALUES = 64_000_000
"""In one sweep matrix."""
MAX_EXPORT_VALUES = 5_000_000
"""In a maker's table with a column for each average."""
MAX_SERIES_VALUES = 400_000_000
"""In all the inputs of one command."""
MAX_FILES = 10_000
LOWEST_DB, HIGHEST_DB = -50, 150
MAX_WINDOW_MS = 2_000.0
MAX_TEXT_BYTES = 256_000_000
MAX_LINES, MAX_COLUMNS, MAX_LINE_CHARACTERS = 5_000_000, 100_000, 4_000_000
MAX_SLOW_ROWS = 500_000
"""Rows with labels, quotes or gaps, which are read one by one."""
MAX_TRACES = 10_000
"""Averages, conditions or named arrays in one file."""
MAX_BLOCK_BYTES = 256_000_000
"""Of a part of a continuous file that has to be read in one piece."""
MAX_MATRIX_FILE_BYTES = 1_000_000_000
MAX_CONTINUOUS_BYTES = 32_000_000_000
LEAST_CONTINUOUS = 2_000
"""Samples. A shorter table is never taken for continuous EEG."""
MAX_MARKERS = 2_000_000
MAX_CUT_VALUES = 2_000_000_000
"""In all the sweeps of a continuous recording, before they are grouped."""
GROUP_ABOVE_VALUES = 8_000_000
"""Past this, consecutive sweeps of a continuous recording are averaged, so memory stops growing."""


class PastLimit(InputError):
    """The input as a whole is too large."""


def check_rate(rate_hz: float, origin: str) -> None:
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        hint = " (the rate is in Hz, not kHz)" if 1 <= rate_hz <= MAX_RATE_HZ / 1000 else ""
        raise InputError(
            f"{origin} is {rate_hz:g} Hz; the sample rate must be from {MIN_RATE_HZ:g} to "
            f"{MAX_RATE_HZ:g} Hz{hint}"
        )


def check_samples(n_samples: int) -> None:
    if not MIN_SAMPLES <= n_samples <= MAX_SAMPLES:
        raise InputError(
            f"each sweep has {n_samples:,} samples; it must have from {MIN_SAMPLES} to {MAX_SAMPLES:,}"
        )


def check_values(n_values: int) -> None:
    if n_values > MAX_VALUES:
        raise PastLimit(f"the sweeps hold {n_values:,} values; the limit is {MAX_VALUES:,}")


def check_bytes(n_bytes: int, limit: int) -> None:
    if n_bytes > limit:
        raise PastLimit(f"it holds {n_bytes:,} bytes; the limit for this format is {limit:,}")


def check_lengths(n_rows: int, n_columns: int) -> None:
    """Of a matrix whose layout is still open."""
    if max(n_rows, n_columns) > MAX_SAMPLES and min(n_rows, n_columns) < MIN_SAMPLES:
        raise PastLimit(
            f"each trace has {max(n_rows, n_columns):,} samples, and a sweep's limit is {MAX_SAMPLES:,}; "
            f"if it is continuous EEG, say where the stimuli are with {option('trigger', ...)}"
        )


def check_traces(n_traces: int) -> None:
    if n_traces > MAX_TRACES:
        raise PastLimit(f"it holds more than {MAX_TRACES:,} averages, conditions or arrays, the limit")


def check_export(n_values: int) -> None:
    if n_values > MAX_EXPORT_VALUES:
        raise PastLimit(f"its averages hold {n_values:,} values; the limit is {MAX_EXPORT_VALUES:,}")
