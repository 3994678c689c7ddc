"""The amplitude trend of a steady-state recording."""

from pathlib import Path

import msgspec
import numpy as np

from device.common.errors import DamagedRecording
from device.exam.steady_state.ear import TREND_ROW, TREND_TABLE
from device.recording.reader import Recording
from device.recording.results import EARS, Ear, EarResult, Outcome, Reason
from dsp.denoise.steady_state import fit_trend
from wavefive_base.errors import InputError

CAUTION = "Noise alone has an amplitude too. This is monitoring, and gives no PASS or REFER."


class EarTrend(msgspec.Struct, frozen=True):
    """Amplitudes are peak to peak. The lists hold one value for each reading."""

    outcome: Outcome
    reason: Reason
    median_amplitude_uv: float | None
    median_noise_uv: float | None
    seconds: list[float]
    window_s: list[float]
    amplitude_uv: list[float]
    average_uv: list[float]
    noise_uv: list[float]
    trend_uv: list[float]


class TrendReport(msgspec.Struct, frozen=True):
    recording: str
    simulated: bool
    rate_hz: float
    level_db_nhl: float
    ears: dict[Ear, EarTrend]

    def title(self) -> str:
        simulated = " (simulated)" if self.simulated else ""
        return f"{self.rate_hz:g} Hz steady-state response at {self.level_db_nhl:g} dB nHL{simulated}"

    def lines(self) -> list[str]:
        lines = [self.title()]
        for name, ear in self.ears.items():
            ending = ear.outcome if ear.outcome is Outcome.MONITORED else f"{ear.outcome} ({ear.reason})"
            figures = "no readings"
            if ear.seconds:
                figures = (
                    f"{len(ear.seconds)} readings at {ear.seconds[0]:.0f}-{ear.seconds[-1]:.0f} s; "
                    f"median {ear.median_amplitude_uv:.2f} µV peak to peak, noise {ear.median_noise_uv:.2f}; "
                    f"trend {ear.trend_uv[0]:.2f} to {ear.trend_uv[-1]:.2f}"
                )
            lines.append(f"{name:5}  {ending}: {figures}")
        return [*lines, CAUTION]


def load_trend(path: Path) -> TrendReport:
    """What the box logged, with the fitted trend. An unfinished recording gives what it has so far."""
    recording = Recording(path)
    setup = recording.header.setup
    if setup.protocol.decision.rule != "none":
        raise InputError(f"{path}: a screening has no trend; record with `wavefive screen --protocol assr`")
    rows = recording.table(TREND_TABLE)
    rows = np.empty(0, TREND_ROW) if rows is None else rows
    for name in TREND_ROW.names or ():
        numeric = name in (rows.dtype.names or ()) and rows.dtype[name].kind in "uif"
        if not (numeric and np.isfinite(rows[name]).all()):
            raise DamagedRecording(recording.path, f"the trend's column {name} is missing or not numbers")
    results = recording.result.ears if recording.result else {}
    unfinished = EarResult(Outcome.INCOMPLETE, Reason.INTERRUPTED)
    ears = {
        ear: _ear_trend(rows[rows["ear"] == EARS.index(ear)], results.get(ear, unfinished))
        for ear in setup.ears
    }
    stimulus = setup.protocol.stimulus
    return TrendReport(str(recording.path), setup.simulated, stimulus.rate_hz, stimulus.level_db_nhl, ears)


def _ear_trend(rows: np.ndarray, result: EarResult) -> EarTrend:
    def listed(values: np.ndarray) -> list[float]:
        return [round(float(value), 4) for value in values]

    def median(column: str) -> float | None:
        return round(float(np.median(rows[column])), 4) if len(rows) else None

    return EarTrend(
        outcome=result.outcome,
        reason=result.reason,
        median_amplitude_uv=median("amplitude_uv"),
        median_noise_uv=median("noise_uv"),
        seconds=listed(rows["seconds"]),
        window_s=listed(rows["window_s"]),
        amplitude_uv=listed(rows["amplitude_uv"]),
        average_uv=listed(rows["average_uv"]),
        noise_uv=listed(rows["noise_uv"]),
        trend_uv=listed(np.maximum(fit_trend(rows["seconds"], rows["amplitude_uv"]), 0)),
    )
