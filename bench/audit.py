"""Audit a simulated study as it is, and with the evidence computed wrongly: `python -m bench.audit`.

It also holds the audit's power against the real thing: the same babies screened with that response in them.
"""

import argparse
import time
from pathlib import Path

import numpy as np

from device.exam.trial import screen_baby
from device.recording.protocol import load_protocol
from device.recording.results import Outcome
from device.storage.store import Store
from tests.support.server_rig import OUT, scratch
from tests.support.wrong_evidence import WRONG_WAYS
from workstation.audit.findings import Findings, sum_up
from workstation.audit.study import Plan, audit_recording
from workstation.audit.text import describe
from workstation.plots import save
from workstation.plots.audit import audit_figure
from workstation.server.simulate import record

WARDS = ("sim:term", "sim:preterm", "sim:term?tail_df=3", "sim:term?pulse_uv=10&mains_uv=20")
SIZE_UV = 0.3


def audit(plan: Plan, folders: list[Path]) -> Findings:
    return sum_up(plan, [audit_recording(plan, folder) for folder in folders], {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--babies", type=int, default=24)
    parser.add_argument("--draws", type=int, default=6)
    parser.add_argument("--seed", type=int, default=500)
    args = parser.parse_args()
    babies = {args.seed + number: WARDS[number % len(WARDS)] for number in range(args.babies)}
    with scratch() as folder:
        store = Store(folder)
        folders = [record(store, source, seed=seed) for seed, source in babies.items()]
        began_s = time.process_time()
        found = audit(Plan(args.seed, args.draws, (SIZE_UV,)), folders)
        print(describe(found))
        print(
            f"Processor time: {(time.process_time() - began_s) / len(folders):.1f} s a recording", flush=True
        )
        save(audit_figure(found), OUT / "audit.png")
        for mistake in WRONG_WAYS:
            with mistake():
                wrong = audit(Plan(args.seed, 4, ()), folders[:6])
            count = wrong.levels[0].reached.count
            print(f"{mistake.__name__}: {wrong.bound}; {count} of {wrong.draws} reached 10", flush=True)
    ears = []
    for seed, source in babies.items():
        hearing = f"sim:term?amplitude_uv={SIZE_UV}&{source.partition('?')[2]}".rstrip("&")
        ears += screen_baby(hearing, load_protocol("newborn"), seed).ears.values()
    seconds = [ear.seconds if ear.outcome is Outcome.PASS else np.inf for ear in ears]
    print(
        f"Screened whole: {np.isfinite(seconds).sum()} of {len(ears)} pass, median {np.median(seconds):.0f} s"
    )


if __name__ == "__main__":
    main()
