"""The service's state in words. Nothing here names a baby unless it is asked to."""

from device.console.plots import bar
from device.exam.views import EarProgress
from device.recording.results import Ear, EarResult
from device.service.flow import Phase
from device.service.monitor import BUDGET, Durations, SweepTiming
from device.service.status import Announcement, Baby, Status, fraction_done, is_measured
from device.storage.ledger import Summary
from hal.interface import Check


def marked(simulated: bool) -> str:
    return " SIMULATED" if simulated else ""


def whose(baby: Baby) -> str:
    return ", CONTROL RUN" if baby.control else "" if baby.identifier else ", NO IDENTIFIER"


def news(status: Status) -> list[str]:
    """What an open console is told unasked, each item when it first appears."""
    items = [announcement(status.announcement)] if status.announcement else []
    if status.phase is Phase.ELECTRODES and status.contact:
        items.append(f"Waiting for better contact: {' and '.join(status.contact.poor)}. See `status`.")
    elif status.message or status.phase is Phase.PAUSED:
        items.append(phase(status))
    return items


def phase(status: Status) -> str:
    return f"{status.phase.capitalize()}{': ' if status.message else ''}{status.message}"


def announcement(said: Announcement) -> str:
    head = f"Result {said.id}{marked(said.simulated)}{'' if said.stored else ' NOT STORED'}"
    note = ["  CONTROL RUN: no result of the baby's"] if said.baby.control else []
    return "\n".join([head, *note, *(ear_result(*item) for item in said.result.ears.items())])


def summary(one: Summary, *, identify: bool) -> str:
    head = f"{one.id} {one.started}{'' if one.date_trusted else '?'} {one.protocol}{marked(one.simulated)}"
    lines = [f"{head} recovered" if one.recovered else head]
    attempt = "CONTROL RUN" if one.control else f"attempt {one.attempt}"
    if one.subject is not None:
        lines.append(f"  baby   {one.subject if identify else '(hidden)'}, {attempt}")
    else:
        lines.append(f"  baby   no identifier{', CONTROL RUN' if one.control else ''}")
    if one.screener is not None:
        lines.append(f"  by     {one.screener if identify else '(hidden)'}")
    return "\n".join([*lines, *(ear_result(*item) for item in one.ears.items())])


def ear_result(ear: Ear, result: EarResult) -> str:
    parts = [f"{result.outcome} ({result.reason})", f"{result.sweeps} sweeps", f"{result.seconds:.0f} s"]
    if result.fsp is not None:
        parts.append(f"Fsp {result.fsp:.1f}")
    if result.wave_v_ms is not None:
        parts.append(f"V {result.wave_v_ms:.1f} ms")
    return f"  {ear:<6} {', '.join(parts)}"


def ear_progress(ear: Ear, progress: EarProgress) -> str:
    """A verdict is told only once it is stored, so here an ear is merely finished."""
    parts = ["finished" if is_measured(progress) else str(progress.state), f"{progress.sweeps} sweeps"]
    if progress.fsp is not None and progress.residual_nv is not None:
        parts += [f"Fsp {progress.fsp:.1f}", f"noise {progress.residual_nv:.0f} nV"]
    if progress.seconds_left is not None:
        parts.append(f"~{progress.seconds_left:.0f} s left")
    return f"  {ear:<6} {bar(fraction_done(progress))} {', '.join(parts)}"


def checks(results: tuple[Check, ...]) -> list[str]:
    return [f"  {'ok' if check.ok else 'FAIL':<4} {check.name}: {check.detail}" for check in results]


def timing(times: SweepTiming, stimulus_rate_hz: float) -> list[str]:
    if not times.sweeps.count:
        return ["Nothing has been screened since the service started."]
    interval_s = 1 / stimulus_rate_hz
    share = times.sweeps.quantile_s(0.999) / interval_s
    verdict = "within budget" if share < BUDGET else "keeping up" if share < 1 else "TOO SLOW"
    return [
        f"{'ms':<10}{'median':>9}{'99 %':>9}{'99.9 %':>9}{'longest':>9}",
        _durations("per sweep", times.sweeps),
        _durations("per block", times.blocks),
        f"99.9th percentile: {100 * share:.1f} % of the {1000 * interval_s:.1f} ms interval, {verdict}.",
        f"The budget is {100 * BUDGET:g} %; at 100 % the box falls behind. Blocks: {times.blocks.count}.",
    ]


def _durations(name: str, durations: Durations) -> str:
    return f"{name:<10}" + "".join(f"{1000 * durations.quantile_s(q):9.3f}" for q in (0.5, 0.99, 0.999, 1))
