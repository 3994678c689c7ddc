"""Impedances and self-test verdicts from short captures. No I/O."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hal.hackeeg import ads1299
from hal.hackeeg.ads1299 import BoardSettings
from hal.inputs import loopback_inputs
from hal.interface import EEG, Check, Impedance

OPEN_OHM = 10e6
"""What a lead reads when its input has drifted to a rail."""
TYPICAL_NOISE_UV = {16_000: 1.66, 8_000: 0.80}
TEST_SIGNAL_RANGE_UV = (1600.0, 4600.0)
"""Peak to peak. The datasheet can be read as 1.875, 2 or 3.75 mV."""


@dataclass(frozen=True)
class Capture:
    samples: NDArray[np.int64]
    """Sample numbers, which skip any gaps."""
    counts: NDArray[np.int32]
    rate_hz: int

    @property
    def n_lost(self) -> int:
        return int(self.samples[-1]) + 1 - len(self.counts)


def path_ohm(capture: Capture, settings: BoardSettings, n_leads: int) -> float:
    """Impedance of the driven leads, from the fundamental of the square wave across them."""
    counts = capture.counts[:, EEG]
    if np.mean(np.abs(counts) >= ads1299.CLIP_COUNTS) > 0.01:
        return OPEN_OHM
    elapsed = capture.samples - capture.samples[0]
    phase = 2 * np.pi * ads1299.EXCITATION_HZ / capture.rate_hz * elapsed
    along = elapsed / elapsed[-1]
    # The polynomial takes up the electrodes' offset and drift, and the taper keeps mains hum out.
    design = np.column_stack([np.cos(phase), np.sin(phase), np.vander(along, 4)])
    taper = np.sin(np.pi * along)
    fit = np.linalg.lstsq(design * taper[:, None], counts * taper)[0]
    square_uv = np.pi / 4 * np.hypot(fit[0], fit[1]) * ads1299.EEG_UV_PER_COUNT
    measured_ohm = 1e3 * square_uv / settings.lead_off_na * settings.impedance_scale
    return float(np.clip(measured_ohm - n_leads * settings.series_ohm, 0, OPEN_OHM))


def impedance(pair_ohm: float, positive_ohm: float, negative_ohm: float) -> Impedance:
    """A lead driven alone returns its current by the bias electrode. Without one, only the pair is known."""
    sum_ohm = min(positive_ohm + negative_ohm, OPEN_OHM)
    if abs(sum_ohm - pair_ohm) > 0.3 * pair_ohm + 2000:
        return Impedance(pair_ohm)
    return Impedance(pair_ohm, positive_ohm, negative_ohm)


def check_test_signal(capture: Capture, settings: BoardSettings) -> list[Check]:
    """Size shows the gain and the reference; the period shows that samples are counted rightly."""
    low_uv, high_uv = TEST_SIGNAL_RANGE_UV
    if settings.test_signal_uv:
        low_uv, high_uv = 0.9 * settings.test_signal_uv, 1.1 * settings.test_signal_uv
    checks = []
    for name, counts in {"EEG": capture.counts[:, EEG], **loopback_inputs(capture.counts)}.items():
        uv_per_count = ads1299.EEG_UV_PER_COUNT if name == "EEG" else ads1299.LOOPBACK_UV_PER_COUNT
        bottom, top = np.percentile(counts, [25, 75])
        size_uv = float(top - bottom) * uv_per_count
        detail = f"test signal {size_uv:.0f} uV peak to peak (expected {low_uv:.0f} to {high_uv:.0f})"
        checks.append(Check(f"{name} gain", low_uv <= size_uv <= high_uv, detail))
    found, expected = half_period(capture)
    detail = f"test signal turns every {found:.0f} samples (expected {expected:.0f})"
    n_lost, n_kept = capture.n_lost, len(capture.counts)
    return [
        *checks,
        Check("time base", abs(found - expected) <= 1 + n_lost, detail),
        Check("link", n_lost <= 0.01 * n_kept, f"{n_lost} of {n_kept + n_lost} samples lost"),
    ]


def half_period(capture: Capture) -> tuple[float, float]:
    """The samples between two turns of the test signal: as found (0 for no signal), and as they should be."""
    counts = capture.counts[:, EEG]
    edges = capture.samples[1:][np.diff(counts > np.percentile(counts, [25, 75]).mean())]
    found = float(np.median(np.diff(edges))) if len(edges) > 1 else 0.0
    return found, capture.rate_hz / ads1299.TEST_SIGNAL_HZ / 2


def check_noise(capture: Capture) -> Check:
    """Too little noise is a fault as well: the converter is stuck."""
    noise_uv = float(capture.counts[:, EEG].std()) * ads1299.EEG_UV_PER_COUNT
    low_uv, high_uv = (factor * TYPICAL_NOISE_UV[capture.rate_hz] for factor in (0.25, 2))
    detail = f"{noise_uv:.2f} uV rms with the input shorted (expected {low_uv:.2f} to {high_uv:.2f})"
    return Check("noise", low_uv <= noise_uv <= high_uv, detail)
