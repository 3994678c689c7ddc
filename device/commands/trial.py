"""`wavefive trial`: many simulated ears."""

import statistics
from functools import partial
from typing import Annotated

import typer

from device.commands._options import EarChoice, ProtocolOption, SeedOption
from device.common.terminal import JsonFlag, print_json, progress_bar
from wavefive_base.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(trial)


def trial(
    runs: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many ears.")],
    source: Annotated[
        str, typer.Option(help="sim:normal, sim:term, sim:preterm or sim:deaf, with any options.")
    ] = "sim:normal",
    protocol: ProtocolOption = "newborn",
    alpha: Annotated[float | None, typer.Option(help="Replace the protocol's false-pass bound.")] = None,
    fsp_gate: Annotated[float | None, typer.Option(help="Replace the Fsp gate; 0 turns it off.")] = None,
    count: Annotated[
        EarChoice, typer.Option(case_sensitive=False, help="Which of each baby's two ears to count.")
    ] = EarChoice.BOTH,
    seed: SeedOption = None,
    jobs: Annotated[int, typer.Option(min=1, max=256, help="Processes to use.")] = 1,
    as_json: JsonFlag = False,
) -> None:
    """Screen simulated ears with the box's own chain, and count the outcomes."""
    from collections import Counter

    from msgspec.structs import replace

    from device.exam.trial import baby_seeds, screen_baby, spread
    from device.recording.protocol import load_protocol
    from device.recording.results import EARS, Outcome

    if not source.lower().startswith("sim:"):
        raise InputError(f"a trial needs a simulated source such as sim:normal, not {source!r}")
    settings = load_protocol(protocol)
    if settings.decision.rule == "none":
        raise InputError(f"protocol {settings.name} gives no PASS or REFER, so there is nothing to count")
    if alpha is not None and settings.decision.rule != "evidence":
        raise InputError(f"protocol {settings.name} has no false-pass bound, so --alpha does not apply")
    changes = {key: value for key, value in (("alpha", alpha), ("fsp_gate", fsp_gate)) if value is not None}
    try:
        settings = replace(settings, decision=replace(settings.decision, **changes))
    except ValueError as error:
        raise InputError(str(error)) from None

    counted = [ear for ear in EARS if count in (ear, EarChoice.BOTH)]
    seeds = baby_seeds(-(-runs // len(counted)), seed)
    babies = []
    with progress_bar("Babies") as advance:
        for baby in spread(partial(screen_baby, source, settings), seeds, jobs):
            babies.append(baby)
            advance(len(babies), len(seeds))
    ears = [baby.ears[ear] for baby in babies for ear in counted][:runs]
    outcomes = Counter(ear.outcome for ear in ears)
    reasons = Counter(str(ear.reason) for ear in ears if ear.outcome is Outcome.INCOMPLETE)
    seconds = [ear.seconds for ear in ears if ear.outcome is Outcome.PASS]
    median_s = statistics.median(seconds) if seconds else None
    totals = {
        outcome.lower(): outcomes[outcome] for outcome in (Outcome.PASS, Outcome.REFER, Outcome.INCOMPLETE)
    }
    if as_json:
        print_json(
            {"runs": runs, **totals, "median_seconds": median_s, "reasons": reasons, "simulated": True}
        )
        return
    print(f"{runs} SIMULATED ears: " + ", ".join(f"{n} {name.upper()}" for name, n in totals.items()))
    if median_s is not None:
        print(f"Median time to PASS: {median_s:.1f} s")
    for reason, n in reasons.most_common():
        print(f"INCOMPLETE, {reason}: {n}")
