"""Pass rates and times at the default settings, on the reference population and around it."""

from argparse import Namespace
from collections import Counter

import matplotlib.pyplot as plt
import numpy as np
from msgspec.structs import replace

from bench.detection.common import DATA, NEWBORN, OUT, babies, median_interval, options, rate_interval, spelt
from device.recording.results import Outcome, Result
from hal.sources import simulated_world

HUMAN = f"sim:normal?response={DATA / 'human-p3-35db-response.npy'}"


def seconds(results: list[Result], outcome: Outcome = Outcome.PASS) -> np.ndarray:
    """(babies, ears): the time to that outcome, or NaN."""
    return np.array(
        [[e.seconds if e.outcome is outcome else np.nan for e in r.ears.values()] for r in results]
    )


def summary(results: list[Result]) -> str:
    times = seconds(results)
    passed = int(np.isfinite(times).sum())
    low, high = rate_interval(passed, times.size)
    others = Counter(str(e.reason) for r in results for e in r.ears.values() if e.outcome is not Outcome.PASS)
    rate = f"{passed} of {times.size} pass ({low:.1%} to {high:.1%})"
    return f"{rate}, median {spelt(median_interval(times))} s; the rest: {dict(others)}"


def reference(args: Namespace) -> None:
    together = babies(args, "sim:normal", 2000)
    print("Reference ears:", summary(together))
    for first in range(0, len(together), 500):
        print("  a thousand of them:", summary(together[first : first + 500]))
    print("  5th and 95th centile of the passes:", np.nanpercentile(seconds(together), [5, 95]).round(1), "s")
    in_turn = replace(NEWBORN, stimulus=replace(NEWBORN.stimulus, both_ears_at_once=False))
    apart = babies(args, "sim:normal", 300, in_turn)
    both, one_by_one = (
        np.array([r.samples / 16_000 for r in runs[: len(apart)]]) for runs in (together, apart)
    )
    print(f"Whole screening, {len(apart)} babies: both at once {spelt(median_interval(both))} s")
    print(f"  over one after the other: medians {spelt(median_interval(both, one_by_one), 2)},", end=" ")
    print(f"means {both.mean() / one_by_one.mean():.2f}")


def deaf(args: Namespace) -> None:
    times = seconds(babies(args, "sim:deaf?noise_uv=2", 100), Outcome.REFER)
    print(f"Deaf ears in median noise: {np.isfinite(times).sum()} of {times.size} referred,", end=" ")
    print(f"median {np.nanmedian(times):.0f} s, longest {np.nanmax(times):.0f} s;", end=" ")
    print(f"{(times <= 120).sum()} within 120 s")


def human(args: Namespace) -> None:
    size_uv = simulated_world(HUMAN, 0).baby.ears[0].amplitude_uv
    real, own = (babies(args, source, 400) for source in (HUMAN, f"sim:normal?amplitude_uv={size_uv}"))
    print(f"Human response, {size_uv:.3f} µV:", summary(real))
    print("Simulator's shape at that size:", summary(own))
    print("  ratio of median times:", spelt(median_interval(seconds(real), seconds(own)), 2))


def strangers(args: Namespace) -> None:
    """Shapes that had no part in the prior, each 0.34 µV from its highest point to its lowest."""
    time_ms = np.arange(256) / 16
    mouse = np.load(DATA / "mouse" / "mouse-70db.npy").mean(axis=0)
    shapes = {
        "a mouse's waves, slowed twofold": np.interp(
            time_ms, np.arange(len(mouse)) / 12.207, mouse - mouse.mean()
        ),
        "the human response upside down": -np.load(DATA / "human-p3-35db-response.npy"),
        "the human response 2 ms later": np.r_[np.zeros(32), np.load(DATA / "human-p3-35db-response.npy")],
        "one bump at 11 ms": np.exp(-0.5 * ((time_ms - 11) / 0.6) ** 2),
    }
    for name, shape in shapes.items():
        np.save(OUT / "shape.npy", 0.34 * shape / np.ptp(shape))
        print(f"{name}:", summary(babies(args, f"sim:normal?response={OUT / 'shape.npy'}", 40)), flush=True)


def curves(args: Namespace) -> None:
    figure, axes = plt.subplots(2, 2, figsize=(9, 5.5), layout="constrained", sharex="col", sharey="row")
    sweeps = {
        "wave V, µV (noise 2 µV)": ("noise_uv=2&amplitude_uv", (0.08, 0.11, 0.15, 0.2, 0.3, 0.45, 0.6)),
        "noise, µV rms (wave V 0.3 µV)": ("amplitude_uv=0.3&noise_uv", (1, 1.5, 2, 3, 4, 5, 6)),
    }
    for (rate_axis, time_axis), (label, (key, values)) in zip(axes.T, sweeps.items(), strict=True):
        times = [seconds(babies(args, f"sim:normal?{key}={value}", 30)) for value in values]
        counts = [int(np.isfinite(t).sum()) for t in times]
        rate_axis.plot(values, 100 * np.array(counts) / times[0].size, "o-")
        rate_axis.fill_between(
            values, *100 * np.transpose([rate_interval(n, times[0].size) for n in counts]), alpha=0.25
        )
        median, low, high = np.transpose([median_interval(t) for t in times])
        time_axis.plot(values, median, "o-")
        time_axis.fill_between(values, low, high, alpha=0.25)
        time_axis.set_xlabel(label)
        print(label, list(zip(values, counts, median.round().tolist(), strict=True)), flush=True)
    axes[0, 0].set(ylabel="ears that pass, %", ylim=(0, 103))
    axes[1, 0].set(ylabel="median time to PASS, s", ylim=(0, 180))
    for axis in axes.flat:
        axis.grid(alpha=0.3)
    figure.suptitle(f"Simulated ears, {times[0].size} a point, with 95 % intervals")
    figure.savefig(OUT / "detection-curves.png", dpi=90)


def main() -> None:
    parts = {part.__name__: part for part in (reference, deaf, human, strangers, curves)}
    args = options(__doc__, list(parts))
    for name in args.only:
        parts[name](args)


if __name__ == "__main__":
    main()
