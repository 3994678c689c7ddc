"""One average, with no replicate: does it look like a response, and how much noise does it hold?

Noise is alike at all latencies, and a response is not. So the trace is ranked among copies of itself with
random phases, which have its spectrum, by two measures: how like a typical response it is, and how much of
its power lies where a response does. Interference that is locked to the stimulus is not ruled out.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from dsp.peaks.norms import Profile, between
from dsp.peaks.shapes import typical_shapes
from dsp.presence.matched import FIRST_DRAWS, N_DRAWS, Level, chance_spectra, smoothed_power
from dsp.presence.sweepfilter import bandpass
from dsp.types import Floats

TEST = "shape of one average"
LEAST_QUIET_MS = 2.5
BEFORE_STIMULUS_MS = -1.0
"""An earphone is driven about this long before its sound arrives."""


@dataclass(frozen=True)
class Noise:
    rms_uv: float
    range_uv: tuple[float, float]
    """Roughly a 95 % interval. It starts at zero where the estimate may hold some of the response."""
    source: str


def shape_test(level: Level, profile: Profile, level_db: float | None) -> float:
    """The p-value of one average. Either polarity counts, so that a response upside down is found too."""
    power = smoothed_power(np.abs(level.spectra[0]) ** 2)
    # Frequencies count alike as far as they stand above the weakest, which hold only noise.
    whitener = 1 / np.sqrt(power + 2 * np.quantile(power, 0.25))
    shapes = level.spectrum(typical_shapes(level.time_ms, profile, level_db)) * np.sqrt(level.hz)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300
    bank = np.hstack([shapes.real, shapes.imag]).T.astype(np.float32)
    first_ms = profile.norms.range_ms("I", level_db)[0] + 0.25
    last_ms = min(float(np.mean(profile.norms.range_ms("V", level_db))) + 1.5, 0.65 * level.time_ms[-1])
    inside = between(level.time_ms, (first_ms, last_ms))

    for n_draws in (FIRST_DRAWS, N_DRAWS):
        white = np.vstack([level.spectra, chance_spectra(level, n_draws)]) * whitener
        likeness = np.abs(np.hstack([white.real, white.imag]).astype(np.float32) @ bank).max(axis=1)
        traces = np.fft.irfft(np.pad(white, ((0, 0), (1, 0))), level.n_transformed)
        gathered = np.sum(traces[:, inside] ** 2, axis=1)
        scores = np.sum([(x - x.mean()) / (x.std() + 1e-30) for x in (likeness, gathered)], axis=0)
        p_value = float(np.mean(scores >= scores[0]))
        if p_value > 0.05:
            break
    return p_value


def noise_of(
    trace_uv: Floats, time_ms: Floats, profile: Profile, level_db: float | None, differences_uv: Floats | None
) -> Noise:
    """From the stretches that hold no response; else a bound, from the trace's end or its polarities."""
    rate_hz = 1000 / (time_ms[1] - time_ms[0])

    def measured(stretches: list[Floats], source: str, *, bound: bool) -> Noise:
        uv = np.concatenate(
            [bandpass(part, rate_hz, profile.band_hz, np.empty((0, 0))) for part in stretches]
        )
        rms_uv = max(float(np.sqrt(np.mean(uv**2))), 1e-4 * float(trace_uv.std()))
        # EEG is mostly slow, so only about a fifth of the band gives independent values.
        freedom = max(2.0, 0.4 * profile.band_hz[1] * len(uv) / rate_hz)
        low, high = rms_uv * np.sqrt(freedom / stats.chi2.ppf((0.975, 0.025), freedom))
        return Noise(rms_uv, (0.0 if bound else float(low), float(high)), source)

    over_ms = profile.norms.range_ms("V", level_db)[1] + profile.norms.trough_within_ms
    spans = {"before the stimulus": (-20, BEFORE_STIMULUS_MS), "after the response": (over_ms, over_ms + 20)}
    cut = {name: trace_uv[between(time_ms, span)] for name, span in spans.items()}
    if quiet := {name: uv for name, uv in cut.items() if len(uv) >= LEAST_QUIET_MS * rate_hz / 1000}:
        return measured(list(quiet.values()), f"the trace {' and '.join(quiet)}", bound=False)
    end = between(time_ms, (time_ms[-1] - LEAST_QUIET_MS, time_ms[-1]))
    bounds = [measured([trace_uv[end]], "the end of the trace, which may hold late waves", bound=True)]
    if differences_uv is not None:
        tested = differences_uv[0, between(time_ms, profile.tested_ms)]
        bounds.append(measured([tested], "the difference between the polarities", bound=True))
    return min(bounds, key=lambda noise: noise.rms_uv)
