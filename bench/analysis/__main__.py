"""Run every part, or those named: `python -m bench.analysis real noise`."""

import argparse

from bench.analysis import known, length, real, series

PARTS = {
    "real": real.run,
    "noise": known.on_noise,
    "interference": known.on_interference,
    "labellers": series.against_labellers,
    "series": series.known_thresholds,
    "series-noise": series.on_noise,
    "series-real-noise": series.on_real_noise,
    "series-layouts": series.in_layouts,
    "filter": known.adaptive_filter,
    "length": length.run,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART")
parser.add_argument(
    "--runs", type=int, default=100, help="runs of each kind of noise; the rest scale with it"
)
arguments = parser.parse_args()
if unknown := set(arguments.parts) - set(PARTS):
    parser.error(f"no part {unknown.pop()!r}: choose among {', '.join(PARTS)}")
for name in arguments.parts or PARTS:
    print(f"\n== {name}", flush=True)
    PARTS[name](arguments.runs)
