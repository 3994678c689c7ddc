"""A box whose first tries are drawn at random, looked at after every few."""

import random

from device.recording.results import Outcome
from workstation.archive.drift import WINDOWS, Try, find_drift
from workstation.archive.tallies import Total

STEADY = {"refer": 0.04, "incomplete": 0.06, "seconds": 20}
N_BEFORE, LOOK_EVERY = 500, 5


def first_flag(seed, later, n_after):
    """How many tries after the change it is flagged, and for what. None if it never is."""
    dice, tries, ever = random.Random(seed), [], Total()
    for n in range(-N_BEFORE + 1, n_after + 1):
        rates, outcome = later if n > 0 else STEADY, Outcome.INCOMPLETE
        if dice.random() >= rates["incomplete"]:
            outcome = Outcome.REFER if dice.random() < rates["refer"] else Outcome.PASS
        tries.append(Try(outcome, rates["seconds"] * dice.lognormvariate(0, 0.6)))
        ever.add(*tries[-1])
        if n > 0 and n % LOOK_EVERY == 0 and (found := find_drift(tries[: -WINDOWS[-1] - 1 : -1], ever)):
            return n, found
    return None
