"""Audit a simulated study as it is, and with the evidence computed wrongly.

It also holds the audit's power against the real thing: the time that each baby took in its own screening.
"""

import argparse
import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from bench.learning.babies import OUT, Recorded, kept, site
from device.recording.reader import Recording
from hal.sources import simulated_world
from tests.support.wrong_evidence import WRONG_WAYS
from workstation.audit.background import read_background
from workstation.audit.findings import Findings, sum_up
from workstation.audit.rescreen import rescreen
from workstation.audit.response import KnownResponse
from workstation.audit.study import Plan, audit_recording
from workstation.audit.text import describe
from workstation.plots import save
from workstation.plots.audit import audit_figure

WARDS = ("sim:term", "sim:preterm", "sim:term?tail_df=3", "sim:term?pulse_uv=10&mains_uv=20")


def study(n_babies: int) -> list[tuple[str, Recorded]]:
    return [(ward, one) for ward in WARDS for one in site(ward, n_babies // len(WARDS))]


def audit(plan: Plan, n_babies: int, how: str) -> Findings:
    folders = [one.folder for _, one in study(n_babies)]
    return sum_up(plan, [kept(partial(audit_recording, plan, one), how, plan, one) for one in folders], {})


def log_ratio(ward: str, recorded: Recorded) -> float:
    """Audited over real time. The baby's own response is added, so that they differ by chance alone."""
    recording, baby = Recording(recorded.folder), simulated_world(ward, recorded.seed).baby
    unscaled = replace(baby, ears=tuple(replace(ear, amplitude_uv=1) for ear in baby.ears))
    response = KnownResponse(unscaled, 1, recording.header.setup)
    audited = [draw.seconds for draw in rescreen(read_background(recording), b"%d" % recorded.seed, response)]
    return np.log(
        np.divide(audited, [recording.result.ears[ear].seconds for ear in ("left", "right")])
    ).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--babies", type=int, default=60)
    parser.add_argument("--wrong", type=int, default=16, help="babies audited with each mistake")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    study(args.babies)
    began_s, found = time.process_time(), audit(Plan(args.seed), args.babies, "as it is")
    print(describe(found))
    print(
        f"Processor time, unless resumed: {(time.process_time() - began_s) / args.babies:.1f} s a recording"
    )
    save(audit_figure(found), OUT / "audit.png")
    for mistake in WRONG_WAYS:
        with mistake():
            wrong = audit(Plan(args.seed, sizes_uv=()), args.wrong, mistake.__name__)
        count = wrong.levels[0].reached.count
        print(f"{mistake.__name__}: {wrong.bound}; {count} of {wrong.draws} reached 10", flush=True)
    ratios = [kept(partial(log_ratio, *baby), "power", baby[1].folder) for baby in study(args.babies)]
    low, high = np.exp(stats.ttest_1samp(ratios, 0).confidence_interval())
    print(f"Audited over real time to a verdict: {np.exp(np.mean(ratios)):.2f} ({low:.2f} to {high:.2f})")


if __name__ == "__main__":
    main()
