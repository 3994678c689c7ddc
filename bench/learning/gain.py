"""The gain on new babies: against the number learnt from, beside the true prior, and in other populations."""

import argparse
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy.special import logsumexp

from bench.learning.babies import NEWBORN, OUT, POPULATIONS, UNLIKE, judge, kept, lesson_of, seeds_of, site
from device.exam.screening.decider import sweeping
from dsp.evidence.detector import Detector
from dsp.evidence.learnt import SIZE_SHARES, SIZE_STEPS
from dsp.evidence.prior import TIME_MS, Adaptation, Family, Prior
from hal.sources import simulated_world
from workstation.learning.gain import measure_gain
from workstation.learning.likelihood import Likelihood, stacked
from workstation.learning.replays import Shadow
from workstation.learning.report import Gain
from workstation.learning.summary import PARTS, nearest_adaptation
from workstation.plots import save

COLOUR = "#00796b"


class Knowing(Shadow):
    def __init__(self, prior: Prior, setup) -> None:
        super().__init__(setup, NEWBORN)
        self._prior = prior

    def new_decider(self, n_positions):
        decider = super().new_decider(n_positions)
        decider.detector = Detector(sweeping(self._setup, n_positions), PARTS.detector, self._prior)
        return decider


def true_prior(source: str) -> Prior:
    """1024 of the simulator's own responses, with the smooth rest that best makes up for their being few."""
    drawn = [simulated_world(source, seed).baby for seed in seeds_of(source, "true", 512)]
    ears = [ear for baby in drawn for ear in baby.ears]
    frames, clear = np.rint(48 * TIME_MS).astype(int), np.interp(TIME_MS, [2, 3], [0, 1])
    shapes = np.array([np.pad(ear.response_uv, (0, 999))[frames] / ear.amplitude_uv * clear for ear in ears])
    log_sizes = np.log([ear.amplitude_uv for ear in ears])
    sizes = np.exp(log_sizes.mean() + log_sizes.std() * np.array(SIZE_STEPS))
    adaptations = [(baby.adaptation.recovery_ms, baby.adaptation.lateness_ms) for baby in drawn]
    adaptation = Adaptation(*np.mean(adaptations, axis=0))
    lot, nearest = stacked([one.summary for one in site(source, 40)])[0], nearest_adaptation(adaptation)
    rest = max(
        (0.01, 0.02, 0.04, 0.07, 0.1, 0.14, 0.2),
        key=lambda rest: logsumexp(Likelihood(lot, shapes, sizes, rest * sizes, nearest).log, (1, 2)).sum(),
    )
    family = Family(1.0, shapes, tuple(sizes), SIZE_SHARES, tuple(rest * sizes), adaptation)
    return Prior((family,), PARTS.detector.prior().rest)


def learnt_by(name: str, n_babies: int):
    """The protocol is tried even if `learn` declined it. With none, the shipped one stays."""
    return partial(Shadow, protocol=lesson_of(POPULATIONS[name], n_babies).protocol or NEWBORN)


def times(source: str, seed: int, makers: dict) -> dict:
    """Each ear's time under each prior, with the sound going on for as long as it takes."""
    *_, shadows = judge(source, seed, {"shipped": partial(Shadow, protocol=NEWBORN)} | makers)
    return {key: [shadow.pass_time(side, False) for side in (0, 1)] for key, shadow in shadows.items()}


def measure(name: str, counts: list[int], names: list[str], n_new: int, n_cross: int) -> dict:
    """The gain of each prior. Its key is a number of this population's babies, `true`, or another's name."""
    source, own = POPULATIONS[name], {count: learnt_by(name, count) for count in counts}
    if name in UNLIKE:
        own["true"] = partial(Knowing, kept(partial(true_prior, source), "true", source))
    every = own | {other: learnt_by(other, counts[-1]) for other in names if other != name}
    babies = []
    for number, seed in enumerate(seeds_of(source, "new", n_new)):
        makers = every if number < n_cross else own
        babies.append(kept(partial(times, source, seed, makers), "times", source, seed, counts, *makers))
    return {
        key: measure_gain(
            [list(zip(one["shipped"], one[key], strict=True)) for one in babies if key in one],
            NEWBORN.decision.max_seconds,
        )
        for key in (every if n_cross else own)
    }


def spelt(gain: Gain) -> str:
    medians = f"{gain.old_median_s} to {gain.new_median_s} s"
    passes = f"passes {gain.old_passes} to {gain.new_passes} of {gain.ears}"
    return f"{gain.speedup:.2f} ({gain.low:.2f} to {gain.high:.2f}), {medians}, {passes}"


def describe(name: str, gains: dict) -> None:
    print(name)
    for key, gain in gains.items():
        if key in POPULATIONS:
            print(f"  learnt from {key}: {gain.new_passes / gain.old_passes:.1%} as many pass; {spelt(gain)}")
        elif key == "true":
            print(f"  true prior: {spelt(gain)}")
        else:
            lesson = lesson_of(POPULATIONS[name], key)
            print(f"  {key} babies: {spelt(gain)}")
            print(
                f"    `learn` reported {lesson.gain and spelt(lesson.gain)}; {lesson.declined or 'written'}"
            )


def plot(curves: dict[str, dict], counts: list[int]) -> None:
    figure = Figure(figsize=(3 * len(curves) + 0.5, 3.3), layout="constrained")
    panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
    for (name, gains), axes in zip(curves.items(), panels, strict=True):
        speedups, low, high = np.array([(gains[n].speedup, gains[n].low, gains[n].high) for n in counts]).T
        axes.axhspan(gains["true"].low, gains["true"].high, color="0.9")
        axes.axhline(gains["true"].speedup, color="0.3", linestyle="--", label="True prior")
        axes.vlines(counts, low, high, color=COLOUR)
        axes.plot(counts, speedups, "o-", color=COLOUR, label="Learnt")
        axes.axhline(1, color="0.3", linewidth=0.6)
        axes.set(title=name, xlabel="Babies recorded", xticks=counts, xlim=(0, 1.1 * counts[-1]))
    panels[0].set_ylabel("Speed-up over the shipped prior")
    panels[0].legend(loc="upper left")
    figure.supxlabel(f"Simulated. {gains['true'].ears} new ears each, with 95 % intervals.", size=8)
    save(figure, OUT / "gain.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--babies", type=int, default=200, help="that a site has; a quarter are held out")
    parser.add_argument("--new", type=int, default=100, help="babies on whom a population's priors are tried")
    parser.add_argument("--cross", type=int, default=50, help="of those, tried with the others' priors too")
    parser.add_argument("--populations", nargs="+", choices=POPULATIONS, default=list(POPULATIONS))
    args = parser.parse_args()
    counts, curves = [*(n for n in (50, 100, 200) if n < args.babies), args.babies], {}
    for name in args.populations:
        gains = measure(
            name, counts if name in UNLIKE else counts[-1:], args.populations, args.new, args.cross
        )
        describe(name, gains)
        print(flush=True)
        if name in UNLIKE:
            curves[name] = gains
    if curves:
        plot(curves, counts)


if __name__ == "__main__":
    main()
