"""How much input is taken. Sizes are checked from headers, before the data is read."""

from wavefive_base.errors import InputError

MIN_RATE_HZ, MAX_RATE_HZ = 1_000.0, 400_000.0
MIN_SAMPLES, MAX_SAMPLES = 16, 65_536
"""Per sweep."""
MAX_VALUES = 64_000_000
"""In one sweep matrix."""
MAX_SERIES_VALUES = 400_000_000
"""In all the inputs of one command."""
MAX_FILES = 10_000
LOWEST_DB, HIGHEST_DB = -50, 150
MAX_WINDOW_MS = 2_000.0
MAX_TEXT_BYTES = 256_000_000
MAX_MATRIX_FILE_BYTES = 1_000_000_000
MAX_CONTINUOUS_BYTES = 32_000_000_000
MAX_MARKERS = 2_000_000
GROUP_ABOVE_VALUES = 8_000_000
"""Past this, consecutive sweeps of a continuous recording are averaged, so memory stops growing."""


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
        raise InputError(f"the sweeps hold {n_values:,} values; the limit is {MAX_VALUES:,}")


def check_bytes(n_bytes: int, limit: int) -> None:
    if n_bytes > limit:
        raise InputError(f"it holds {n_bytes:,} bytes; the limit for this format is {limit:,}")
