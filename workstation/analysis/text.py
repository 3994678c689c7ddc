"""Results as the commands print them."""

from collections.abc import Callable, Iterator, Sequence

from device.common.terminal import print_remarks, printable
from dsp.peaks import WAVES
from workstation.analysis.analysis import Analysis
from workstation.analysis.series import Threshold
from workstation.analysis.study import Thresholds


def remark(analyses: Sequence[Analysis]) -> None:
    print_remarks(*remarks(analyses))


def remark_on_series(study: Thresholds) -> None:
    """On standard error. A remark that concerns only some of several series names them."""
    said = []
    for found in study.series:
        notes, warnings = remarks(list(found.levels.values()))
        said.append((notes, [*warnings, *found.warnings]))

    def lines(kind: int) -> Iterator[str]:
        for line in dict.fromkeys(line for both in said for line in both[kind]):
            some = [
                title(found) for found, both in zip(study.series, said, strict=True) if line in both[kind]
            ]
            yield line if len(some) == len(said) else f"{'; '.join(some)}: {line}"

    print_remarks(lines(0), [*study.warnings, *lines(1)])


def remarks(analyses: Sequence[Analysis]) -> tuple[list[str], list[str]]:
    """Notes and warnings. One that concerns only some levels of a series names them."""

    def lines(of: Callable[[Analysis], tuple[str, ...]]) -> Iterator[str]:
        is_series = len({analysis.level_db for analysis in analyses}) > 1
        for line in dict.fromkeys(line for analysis in analyses for line in of(analysis)):
            some = [analysis for analysis in analyses if line in of(analysis)]
            if is_series and len(some) < len(analyses):
                line = f"at {', '.join(f'{a.level_db:g}' for a in some)} dB, {line}"
            yield line

    return list(lines(lambda analysis: analysis.notes)), list(lines(lambda analysis: analysis.warnings))


def title(found: Threshold) -> str:
    stimulus = f"{found.frequency_hz / 1000:g} kHz" if found.frequency_hz else found.stimulus
    return printable(", ".join(filter(None, (found.name, found.ear and f"{found.ear} ear", stimulus))))


def heading(analysis: Analysis) -> str:
    parts = [f"{analysis.ear} ear"] if analysis.ear else []
    if analysis.level_db is not None:
        parts.append(f"{analysis.level_db:g} dB")
    return ", ".join([*parts, f"{analysis.profile} profile"])


def describe(analysis: Analysis) -> str:
    rows = [("Response", f"{analysis.response} ({analysis.reason})"), ("Input", heading(analysis))]
    if analysis.test:
        p_value = "" if analysis.p_value is None else f", {_p(analysis.p_value, 'p = ', 'p ≤ ')}"
        rows.append(("Test", analysis.test + p_value))
    rows.append(("Sweeps", f"{analysis.sweeps} ({analysis.rejected} rejected)"))
    if analysis.fsp is not None and analysis.residual_nv is not None:
        rows.append(("Fsp", f"{analysis.fsp:.2f}, with {analysis.residual_nv:.0f} nV of residual noise"))
    if analysis.noise_range_nv:
        low_nv, high_nv = analysis.noise_range_nv
        rows.append(("Noise", f"roughly {low_nv:.0f} to {high_nv:.0f} nV, from {analysis.noise_from}"))
    if analysis.response == "present" or any(analysis.peaks.values()):
        for wave, spread in analysis.intervals.items():
            peak = analysis.peaks[wave]
            text = f"{peak.latency_ms:.2f} ms, {peak.amplitude_uv:.2f} µV" if peak else "no peak"
            if spread:
                text += (
                    f"; {spread.mean_ms:.2f} ± {spread.two_sigma_ms:.2f} ms (2σ) "
                    f"in {spread.subaverages} sub-averages"
                )
            rows.append((f"Wave {wave}", text))
        rows.append(("I-V", "unknown" if analysis.i_v_ms is None else f"{analysis.i_v_ms:.2f} ms"))
    if subs := analysis.subaverage_summary():
        text = (
            f"{subs['passed']} of {subs['count']} pass the gate; {subs['sweeps']} sweeps each; "
            f"mean Fsp {subs['fsp']:.1f} raw, {subs['fsp_after_denoising']:.1f} after denoising"
        )
        rows.append(("Sub-averages", text))
    return "\n".join(f"{name + ':':14}{text}" for name, text in rows)


def threshold_line(found: Threshold, *, with_reason: bool = True) -> str:
    value = "none" if found.threshold_db is None else f"{found.threshold_db:g} dB"
    reason = f" ({found.reason})" if with_reason else ""
    return f"Threshold: {value}{reason}{_interval(*found.interval_db)}"


def _interval(low_db: float | None, high_db: float | None) -> str:
    if high_db is None:
        return "" if low_db is None else f"; interval: above {low_db:g} dB"
    return f"; interval: {'up' if low_db is None else format(low_db, 'g')} to {high_db:g} dB"


def describe_study(study: Thresholds) -> str:
    if len(study.series) == 1:
        return describe_series(study.series[0])
    return "\n\n".join(f"{title(found)}\n{describe_series(found)}" for found in study.series)


def describe_series(found: Threshold) -> str:
    layout = "{:>6}  {:<13}{:>9}{:>9}{:>8}{:>10}{:>8}{:>8}{:>8}"
    lines = [layout.format("dB", "response", "p", "sweeps", "Fsp", "noise nV", "I ms", "III ms", "V ms")]
    for level_db, a in reversed(found.levels.items()):
        p_value = "-" if a.p_value is None else _p(a.p_value, "", "≤")
        figures = [_cell(a.fsp, 1), _cell(a.residual_nv, 0), *(_cell(a.peaks_ms[w], 2) for w in WAVES)]
        lines.append(layout.format(f"{level_db:g}", a.response, p_value, a.sweeps, *figures))
    tests = dict.fromkeys(a.test for a in found.levels.values() if a.test)
    return "\n".join([*lines, f"Test: {'; '.join(tests) or 'none'}", threshold_line(found)])


def _cell(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"


def _p(value: float, exactly: str, at_most: str) -> str:
    return f"{at_most}0.0001" if value <= 1e-4 else f"{exactly}{value:.2g}"
