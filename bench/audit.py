"""Audit a simulated study as it is, and with the evidence computed wrongly: `python -m bench.audit`.

It also holds the audit's power against the real thing: the time that each baby took in its own screening.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy import stats

from device.recording.reader import Recording
from device.storage.store import Store
from hal.sources import simulated_world
from tests.support.server_rig import OUT, scratch
from tests.support.wrong_evidence import WRONG_WAYS
from workstation.audit.background import read_background
from workstation.audit.findings import Findings, sum_up
from workstation.audit.rescreen import rescreen
from workstation.audit.response import KnownResponse
from workstation.audit.study import Plan, audit_recording
from workstation.audit.text import describe
from workstation.plots import save
from workstation.plots.audit import audit_figure
from workstation.server.simulate import record

WARDS = ("sim:term", "sim:preterm", "sim:term?tail_df=3", "sim:term?pulse_uv=10&mains_uv=20")
SIZE_UV = 0.3


def audit(plan: Plan, folders: list[Path]) -> Findings:
    return sum_up(plan, [audit_recording(plan, folder) for folder in folders], {})


def compare_power(store: Store, babies: dict[int, str]) -> None:
    """Each baby's own response is added to its own EEG, so that the two times differ by chance alone."""
    ratios = []
    for seed, ward in babies.items():
        source = f"{ward}{'&' if '?' in ward else '?'}amplitude_uv={SIZE_UV}"
        recording = Recording(record(store, source, seed=seed))
        response = KnownResponse(simulated_world(source, seed).baby, SIZE_UV, recording.header.setup)
        draws = rescreen(read_background(recording), b"%d" % seed, response)
        ratios.append(
            np.mean(
                [
                    np.log(d.seconds / e.seconds)
                    for d, e in zip(draws, recording.result.ears.values(), strict=True)
                ]
            )
        )
        print(f"{source}: {np.exp(ratios[-1]):.2f}", flush=True)
    low, high = np.exp(stats.ttest_1samp(ratios, 0).confidence_interval())
    print(f"Audited over real time to a verdict: {np.exp(np.mean(ratios)):.2f} ({low:.2f} to {high:.2f})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--babies", type=int, default=24)
    parser.add_argument("--draws", type=int, default=6)
    parser.add_argument("--seed", type=int, default=500)
    parser.add_argument("--only-power", action="store_true")
    args = parser.parse_args()
    babies = {args.seed + number: WARDS[number % len(WARDS)] for number in range(args.babies)}
    with scratch() as folder:
        store = Store(folder)
        if args.only_power:
            compare_power(store, babies)
            return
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
        compare_power(store, babies)


if __name__ == "__main__":
    main()
