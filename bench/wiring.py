"""How often a deaf ear passes through faulty wiring, and how often sound wiring is called faulty.

Each screening draws its own baby, fault, jitter and ears. The left ear is deaf and the right has a large
response in little noise, or the other way round, so that a leak has every chance to pass the deaf one.
"""

import argparse
import itertools
from collections import Counter
from functools import partial

import numpy as np
from msgspec.structs import replace

from device.exam.session import examine, plan, screen
from device.exam.trial import baby_seeds, spread
from device.recording.protocol import load_protocol
from device.recording.results import EARS, Outcome, Reason
from hal.sources import open_rig

NEWBORN, CLASSIC = load_protocol("newborn"), load_protocol("classic")
EASY = "amplitude_uv=0.6&noise_uv=1&burst_share=0"
GROSS = ["mono=1", "return_open=1", "return_ohm=4", "return_ohm=8"]
EQUAL = [f"leak_db={db}&leak_inverted={inverted}" for db in (-10, -15, -20) for inverted in (0, 1)]
ANY = [f"leak{way}_db={db}" for way in ("", "_to_left", "_to_right") for db in (-6, -15, -20, -25)]
LEAKS = {
    "each, after calibration": ("loopback=each", GROSS + EQUAL + ANY),
    "each, before calibration": ("loopback=each&calibrated=faulty", GROSS + EQUAL + ANY),
    "each, from the third second": ("loopback=each&fault_s=2", GROSS + EQUAL + ANY),
    "summed, after calibration": ("loopback=summed", GROSS + EQUAL),
    "summed, before calibration": ("loopback=summed&calibrated=faulty", GROSS + EQUAL),
    "summed, from the third second": ("loopback=summed&fault_s=2", GROSS + EQUAL),
}
UNSEEN = {
    "summed, -25 dB each way": ("loopback=summed", ["leak_db=-25"]),
    "summed, -20 dB from left to right only": ("loopback=summed", ["leak_to_right_db=-20"]),
    "summed, -20 dB, right earphone 10 % high": (
        "loopback=summed&earphone_ohm=1000&right_impedance=1.1",
        ["leak_db=-20"],
    ),
}
OFF_BY_A_TENTH = [pair for pair in itertools.product((0.9, 1, 1.1), repeat=2) if pair != (1, 1)]
HARMLESS = (Reason.RESPONSE, Reason.NO_RESPONSE, Reason.TOO_NOISY, Reason.ARTEFACT)


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def screen_drawn(source, rng, seed, one_ear, chain=2, **decision):
    jitters_ms = [NEWBORN.stimulus.jitter_ms, 2, 13.75]
    jittered = [replace(NEWBORN, stimulus=replace(NEWBORN.stimulus, jitter_ms=ms)) for ms in jitters_ms]
    protocol = pick(rng, [NEWBORN, *jittered, CLASSIC])
    protocol = replace(protocol, decision=replace(protocol.decision, min_sweeps=100, **decision))
    with open_rig(f"{source}&rate={pick(rng, [8000, 16000])}", seed=seed, fast=True, wire=False) as rig:
        setup = plan(rig, protocol, pick(rng, [EARS, EARS, (one_ear,)]), seed=seed)
        return screen(rig, examine(replace(setup, chain=chain)))


def through_a_leak(options, faults, chain, seed):
    """What became of the deaf ear, and after how many seconds."""
    rng = np.random.default_rng(seed)
    fault = pick(rng, faults)
    deaf = "left" if "to_right" in fault else "right" if "to_left" in fault else pick(rng, EARS)
    result = screen_drawn(f"sim:normal?{EASY}&{deaf}=deaf&{options}&{fault}", rng, seed, deaf, chain)
    return result.ears[deaf].outcome, max(ear.seconds for ear in result.ears.values())


def is_called_faulty(loopback, kind, seed):
    rng = np.random.default_rng(seed)
    left, right = rng.uniform(0.9, 1.1, 2) if kind == "anywhere within 10 %" else pick(rng, OFF_BY_A_TENTH)
    # With so high an impedance, the resistors in series with an earphone hide none of its change.
    earphones = f"loopback={loopback}&earphone_ohm=1000&left_impedance={left}&right_impedance={right}"
    baby = "sim:deaf?noise_uv=8" if kind == "10 % off, 180 s" else f"sim:normal?{EASY}"
    result = screen_drawn(f"{baby}&{earphones}", rng, seed, pick(rng, EARS))
    return any(ear.reason not in HARMLESS for ear in result.ears.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ears", type=int, default=500, help="for each row; slow rows take a share of it")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", default="", help="run the rows whose name holds this")
    options = parser.parse_args()
    rows = itertools.count(100 * options.seed)

    def measure(name, work, n):
        seeds = baby_seeds(max(1, n), next(rows))
        return list(spread(work, seeds, options.jobs)) if options.only in name else []

    leaks = [(name, *row, 2, options.ears // (5 if "second" in name else 1)) for name, row in LEAKS.items()]
    leaks += [(name, *row, 2, options.ears // 20) for name, row in UNSEEN.items()]
    leaks += [("no wiring check (chain 1)", *LEAKS["summed, after calibration"], 1, options.ears // 10)]
    for name, build, faults, chain, n in leaks:
        if found := measure(name, partial(through_a_leak, build, faults, chain), n):
            outcomes, seconds = zip(*found, strict=True)
            counts = Counter(outcomes)
            print(
                f"{name}: of {len(found)} deaf ears {counts[Outcome.PASS]} pass and {counts[Outcome.REFER]} "
                f"are referred; median {np.median(seconds):.1f} s, longest {max(seconds):.0f} s",
                flush=True,
            )
    kinds = {
        "10 % off": options.ears,
        "anywhere within 10 %": options.ears,
        "10 % off, 180 s": options.ears // 50,
    }
    for loopback, (kind, n) in itertools.product(("each", "summed"), kinds.items()):
        name = f"sound wiring, {loopback}, {kind}"
        if found := measure(name, partial(is_called_faulty, loopback, kind), n):
            print(f"{name}: {sum(found)} of {len(found)} screenings are called faulty", flush=True)


if __name__ == "__main__":
    main()
