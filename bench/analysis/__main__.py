"""How `analyze` and `threshold` do: `python -m bench.analysis [PART ...]`, or every part.

labellers          Thresholds of the real series against their labellers': as recorded, from one average
                   a level, and with each level in turn five times as noisy
real               The person and the mouse at other rates, lengths and numbers of sweeps
series             Simulated series with a known threshold: how often the interval holds it
series-noise       Series of white, 1/f or narrow-band noise, with 1, 2 or 16 averages a level
series-real-noise  Series made of the differences between real replicates
series-layouts     Series of noise, written in each maker's layout and read back
noise              One level of noise of seven kinds, as sweeps, as sub-averages and as two replicates
interference       The same with an offset, artefact, drift or hum that is locked to the stimulus
agreement          The Python API against the command, on a box's recordings
filter             The error of the adaptive filter against that of the average
length             Time and memory for 20,000 and 200,000 sweeps
"""

from functools import partial

from bench.analysis import agreement, known, length, real, series
from bench.usage import command_line
from tests.support.layouts import WRITERS

PARTS = {
    "real": real.run,
    "noise": known.on_noise,
    "interference": known.on_interference,
    "labellers": series.against_labellers,
    "series": series.known_thresholds,
    "series-noise": series.on_noise,
    "series-real-noise": series.on_real_noise,
    "series-layouts": series.in_layouts,
    "agreement": agreement.run,
    "filter": known.adaptive_filter,
    "length": length.run,
}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument(
        "--runs", type=int, default=100, help="runs of each kind of noise; the rest scale with it"
    )
    parser.add_argument(
        "--layouts", nargs="+", choices=WRITERS, default=WRITERS, metavar="NAME", help=", ".join(WRITERS)
    )
    arguments = parser.parse_args()
    parts = PARTS | {"series-layouts": partial(series.in_layouts, only=arguments.layouts)}
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()!r}: choose among {', '.join(PARTS)}")
    for name in arguments.parts or PARTS:
        print(f"\n== {name}", flush=True)
        parts[name](arguments.runs)


if __name__ == "__main__":
    main()
