"""A result as the commands print it."""

from pathlib import Path

import typer

from device.common.terminal import EXIT_INCOMPLETE, print_json, printable
from device.recording.results import EarResult, Outcome, Result

SIMULATED_NOTICE = "SIMULATED: no baby was screened."


def describe(result: EarResult) -> str:
    parts = [f"{result.sweeps} sweeps in {result.seconds:.1f} s"]
    if result.fsp is not None and result.residual_nv is not None:
        parts += [f"Fsp {result.fsp:.2f}", f"noise {result.residual_nv:.0f} nV"]
    if result.wave_v_ms is not None:
        parts.append(f"wave V {result.wave_v_ms:.2f} ms")
    return f"{result.outcome} ({result.reason}): {', '.join(parts)}"


def report(result: Result, recording: Path | None, simulated: bool, as_json: bool, **more: object) -> None:
    """Print the result, and leave with status 3 if any ear is INCOMPLETE."""
    if as_json:
        print_json({**result.summary(recording, simulated), **more})
    else:
        if simulated:
            print(SIMULATED_NOTICE)
        for ear, found in result.ears.items():
            print(f"{ear.capitalize() + ':':7}{describe(found)}")
        for test in {
            found.test for found in result.ears.values() if found.test and not found.false_pass_bound
        }:
            print(f"Test: {test}")
        print(f"Recording: {printable(str(recording)) if recording else 'not stored'}")
    if any(found.outcome is Outcome.INCOMPLETE for found in result.ears.values()):
        raise typer.Exit(EXIT_INCOMPLETE)
