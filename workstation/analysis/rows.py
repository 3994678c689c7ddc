"""Check, filter, reject and weigh the rows of imported sweeps."""

import numpy as np

from dsp.errors import SignalError
from dsp.groups import NOISE_WEIGHTS_FROM_ROWS, chunks
from dsp.peaks.norms import Profile, Span, between
from dsp.presence.sweepfilter import FilteredRows
from dsp.types import Ints
from workstation.option_names import option
from workstation.readers.sweeps import Sweeps

MIN_SWEEPS = 16
MIN_TESTED_MS = 4.0
MIN_TESTED_SAMPLES = 10
REJECT_UV = 35.0
DROPOUT_SHARE = 1 / 30
SHOWN_SAMPLES_PER_CYCLE, TESTED_SAMPLES_PER_CYCLE = 8, 4
"""Of the top of the band. Faster recordings are thinned to no less than this."""
NOISIER_BY = 1.5
"""A sub-average is weighted by its sweeps unless it has this many times the power that they account for."""


def least_rows(sweeps: Sweeps) -> int:
    return 1 if sweeps.averaged else MIN_SWEEPS


def row_weights(rows: FilteredRows, counts: Ints | None) -> Ints | None:
    """For a few sub-averages, which the averager does not weigh. No flip of a sign changes them."""
    if counts is None or len(counts) >= NOISE_WEIGHTS_FROM_ROWS:
        return counts
    power = np.mean(rows[:] ** 2, axis=1)
    usual = np.quantile(power * counts, 0.5, method="lower") / counts
    variances = np.maximum(usual, power / NOISIER_BY) + 1e-200
    return np.ceil(1e6 * variances.min() / variances).astype(np.int64)


def check_enough(sweeps: Sweeps, profile: Profile) -> None:
    if len(sweeps.uv) < least_rows(sweeps):
        raise SignalError(
            f"too few sweeps: got {len(sweeps.uv)}, and the noise can be measured only from {MIN_SWEEPS} "
            "sweeps (if each trace is an average, say so with "
            f"{option('sweeps_per_row')})"
        )
    time_ms = sweeps.time_ms
    first_ms, last_ms = profile.fsp_ms
    inside = time_ms[between(time_ms, (max(first_ms, profile.tested_ms[0]), last_ms))]
    if len(inside) < MIN_TESTED_SAMPLES or inside[-1] - inside[0] < MIN_TESTED_MS:
        raise SignalError(
            f"at {sweeps.rate_hz:g} Hz the sweeps run from {time_ms[0]:.3g} to {time_ms[-1]:.3g} ms, but a "
            f"{profile.name} response lies at {first_ms:g} to {last_ms:g} ms, of which at least "
            f"{MIN_TESTED_MS:g} ms and {MIN_TESTED_SAMPLES} samples are needed; "
            f"check {option('rate_hz')} and {option('start_ms')}"
        )


def filtered(sweeps: Sweeps, profile: Profile, span_ms: Span, samples_per_cycle: int) -> FilteredRows:
    span = between(sweeps.time_ms, span_ms)
    step = max(1, int(sweeps.rate_hz / (samples_per_cycle * profile.band_hz[1]) + 1e-3))
    columns = slice(span.start, span.stop, step)
    return FilteredRows(sweeps.uv, np.arange(len(sweeps.uv)), columns, sweeps.rate_hz, profile.band_hz)


def distinct(uv: np.ndarray) -> Ints:
    """The rows that copy no earlier one. Copied noise would repeat, as a response does."""
    digests = np.fromiter((hash(row.tobytes()) for row in uv), np.int64, len(uv))
    return np.sort(np.unique(digests, return_index=True)[1])


def accepted(rows: FilteredRows) -> Ints:
    """Jacquin's rejection at max(2σ, 35 µV), and of dropouts, which noise weighting would trust most.

    Most sweeps of any noise pass 2σ somewhere, so the limit is never under twice the usual peak.
    """
    parts = (rows[part] for part in chunks(*rows.shape))
    peak_uv, power = np.hstack([(np.abs(part).max(axis=1), np.mean(part**2, axis=1)) for part in parts])
    if not np.isfinite(peak_uv).all():
        raise SignalError("the sweeps hold NaN or infinite values")
    if not peak_uv.any():
        raise SignalError("the sweeps are flat after the stimulus: is an electrode or the channel dead?")
    usual_uv = np.median(peak_uv[peak_uv > 0])
    limit_uv = max(2 * np.sqrt(power.mean()), REJECT_UV, 2 * usual_uv)
    return rows.kept[(peak_uv > DROPOUT_SHARE * usual_uv) & (peak_uv <= limit_uv)]
