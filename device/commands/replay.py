"""`wavefive replay`: the same chain on stored samples."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import JsonFlag, loading_libraries


def register(app: typer.Typer) -> None:
    app.command()(replay)


def replay(
    recording: Annotated[Path, typer.Argument(help="A recording's folder.")], as_json: JsonFlag = False
) -> None:
    """Judge a stored recording again, from its raw samples."""
    with loading_libraries():
        from device.commands._report import report
        from device.exam import session
        from device.recording.reader import Recording
        from device.recording.results import Reason

    stored = Recording(recording)
    setup, before = stored.header.setup, stored.result
    ended = before.ended if before else Reason.INTERRUPTED
    result = session.replay(setup, stored.blocks(), ended).result
    same = None if before is None else session.same_verdicts(before, result)
    if same is False:
        print("wavefive: the replay differs from the stored result", file=sys.stderr)
    report(result, recording, setup.simulated, as_json, matches_stored=same)
