"""The amplitude trend of a steady-state recording: its figures and its picture."""

from pathlib import Path

import msgspec
import numpy as np

from device.common.atomic import atomic_file
from device.common.errors import DamagedRecording
from device.exam.steady_state.ear import TREND_ROW, TREND_TABLE
from device.recording.reader import Recording
from device.recording.results import EARS, Ear, EarResult, Outcome, Reason
from dsp.denoise.steady_state import fit_trend
from wavefive_base.errors import InputError

_COLOURS = {"left": "#0b5cad", "right": "#c0392b"}
_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_CAUTION = "Noise alone has an amplitude too. This is monitoring, and gives no PASS or REFER."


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
        return [*lines, _CAUTION]


def load_trend(path: Path) -> TrendReport:
    """What the box logged, with the fitted trend. An unfinished recording gives what it has so far."""
    recording = Recording(path)
    setup = recording.header.setup
    if setup.protocol.decision.rule != "none":
        raise InputError(f"{path}: a screening has no trend; record with `wavefive screen --protocol assr`")
    rows = recording.table(TREND_TABLE)
    rows = np.empty(0, TREND_ROW) if rows is None else rows
    for name in TREND_ROW.names or ():
        sound = name in (rows.dtype.names or ()) and rows.dtype[name].kind in "uif"
        if not (sound and np.isfinite(rows[name]).all()):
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


def draw_trend(report: TrendReport, path: Path) -> None:
    from matplotlib.figure import Figure

    if path.suffix.lower() not in _PICTURE_SUFFIXES:
        raise InputError(f"--plot {path}: the name must end in {', '.join(_PICTURE_SUFFIXES)}")
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"--plot {path}: it must name a file in a folder that exists")
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, len(report.ears), sharey=True, squeeze=False)[0]
    for axes, (name, ear) in zip(panels, report.ears.items(), strict=True):
        ending = "" if ear.outcome is Outcome.MONITORED else f": {ear.outcome}, {ear.reason}"
        axes.set(title=f"{name.capitalize()} ear{ending}", xlabel="End of the window (s)")
        if not ear.seconds:
            axes.text(0.5, 0.5, "No readings", ha="center", transform=axes.transAxes)
            axes.set_xticks([])
            continue
        axes.fill_between(ear.seconds, ear.noise_uv, color="0.85", label="Noise alone")
        axes.plot(ear.seconds, ear.average_uv, color="0.45", linewidth=0.8, label="Weighted average")
        axes.plot(ear.seconds, ear.amplitude_uv, ".", color=_COLOURS[name], markersize=4, label="CSTD")
        axes.plot(ear.seconds, ear.trend_uv, color=_COLOURS[name], linewidth=1.8, label="Trend")
        axes.grid(alpha=0.25)
        axes.legend(fontsize=8, ncols=2, loc="upper right")
    largest_uv = max((uv for ear in report.ears.values() for uv in ear.average_uv + ear.noise_uv), default=0)
    panels[0].set(ylabel="Peak to peak (µV)", ylim=(0, 1.3 * largest_uv or 1))
    figure.suptitle(report.title())
    figure.supxlabel(_CAUTION, size=8)
    with atomic_file(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=100)
