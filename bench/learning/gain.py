"""The gain on new babies: against the number learnt from, beside the true prior, and in other populations."""

import argparse
import math
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from msgspec.structs import replace
from scipy.special import logsumexp

from bench.learning.babies import NEWBORN, OUT, POPULATIONS, UNLIKE, kept, learnt, taught_by, timed
from device.exam.screening.decider import sweeping
from device.exam.trial import baby_seeds
from dsp.evidence.detector import Detector
from dsp.evidence.learnt import SIZE_SHARES, SIZE_STEPS
from dsp.evidence.prior import TIME_MS, Adaptation, Family, Prior
from hal.sources import simulated_world
from workstation.learning.gain import measure_gain
from workstation.learning.learn import why_not_use
from workstation.learning.likelihood import Likelihood, stacked
from workstation.learning.replays import Shadow
from workstation.learning.summary import ADAPTATIONS, PARTS, Baby
from workstation.plots import save

PARTS_OF_IT = ("own", "curve", "other")


class Knowing(Shadow):
    def __init__(self, prior: Prior, setup) -> None:
        super().__init__(setup, NEWBORN)
        self._prior = prior

    def new_decider(self, n_positions):
        decider = super().new_decider(n_positions)
        decider.detector = Detector(sweeping(self._setup, n_positions), PARTS.detector, self._prior)
        return decider


def true_prior(source: str, babies: list[Baby]) -> Prior:
    """1024 of the simulator's own responses, with the smooth rest that best makes up for their being few."""
    drawn = [simulated_world(source, seed).baby for seed in baby_seeds(512, 1603)]
    ears = [ear for baby in drawn for ear in baby.ears]
    frames, clear = np.rint(48 * TIME_MS).astype(int), np.interp(TIME_MS, [2, 3], [0, 1])
    shapes = np.array([np.pad(ear.response_uv, (0, 999))[frames] / ear.amplitude_uv * clear for ear in ears])
    log_sizes = np.log([ear.amplitude_uv for ear in ears])
    sizes = np.exp(log_sizes.mean() + log_sizes.std() * np.array(SIZE_STEPS))
    adaptation = Adaptation(
        *np.mean([(b.adaptation.recovery_ms, b.adaptation.lateness_ms) for b in drawn], 0)
    )
    intervals_ms = np.linspace(6, 26, 9)

    def unlikeness(number):
        ours, theirs = (np.array(one.after(intervals_ms, 16.4)) for one in (adaptation, ADAPTATIONS[number]))
        return np.abs(ours - theirs).sum()

    lot, nearest = stacked(babies)[0], min(range(len(ADAPTATIONS)), key=unlikeness)
    rest = max(
        (0.01, 0.02, 0.04, 0.07, 0.1, 0.14, 0.2),
        key=lambda rest: logsumexp(Likelihood(lot, shapes, sizes, rest * sizes, nearest).log, (1, 2)).sum(),
    )
    family = Family(1.0, shapes, tuple(sizes), SIZE_SHARES, tuple(rest * sizes), adaptation)
    return Prior((family,), PARTS.detector.prior().rest)


def gains(source: str, priors: list, n_new: int, how: str = "whole") -> list:
    """Of each prior, which is learnt or the word `true`, over the shipped one. None is the shipped one."""
    shadows = {}
    for prior in priors:
        if prior == "true":
            known = kept(lambda: true_prior(source, taught_by(source, 40)), "true", source)
            shadows[prior] = partial(Knowing, known)
        elif prior:
            shadows[prior] = partial(Shadow, protocol=replace(NEWBORN, prior=prior))
    babies = [timed(source, number, shadows) for number in range(n_new)]
    return [
        measure_gain(
            [
                [
                    (old.whole, getattr(new, how))
                    for old, new in zip(one["shipped"], one[prior or "shipped"], strict=True)
                ]
                for one in babies
            ],
            NEWBORN.decision.max_seconds,
        )
        for prior in priors
    ]


def spelt(gain) -> str:
    medians = f"{gain.old_median_s} to {gain.new_median_s} s"
    passes = f"passes {gain.old_passes} to {gain.new_passes} of {gain.ears}"
    return f"{gain.speedup:.2f} ({gain.low:.2f} to {gain.high:.2f}), {medians}, {passes}"


def own(name: str, n_babies: int, n_new: int) -> None:
    source = POPULATIONS[name]
    if (prior := learnt(source, n_babies)) is None:
        print(f"{name}, {n_babies} babies: declined, as no family is found")
        return
    (whole,) = gains(source, [prior], n_new)
    (cut_off,) = gains(source, [prior], n_new, "cut_off")
    (held_out,) = gains(source, [prior], min(n_new, n_babies // 4), "cut_off")
    print(f"{name}, {n_babies} babies: {spelt(whole)}")
    print(f"  judged from the same ears' recordings, {cut_off.cut_off} cut off: {spelt(cut_off)}")
    print(f"  on the first {held_out.ears} as held out: {why_not_use(held_out) or 'written'}", flush=True)


def curve(names: list[str], n_babies: int, n_new: int) -> None:
    counts = [n for n in (40, 100, 200, 400) if n <= n_babies]
    figure = Figure(figsize=(3.2 * len(names) + 0.5, 3.4), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for name, axes in zip(names, panels, strict=True):
        source = POPULATIONS[name]
        *points, limit = gains(source, [*(learnt(source, n) for n in counts), "true"], n_new)
        for label, gain in zip([*counts, "true"], [*points, limit], strict=True):
            print(f"{name}, {label}: {spelt(gain)}", flush=True)
        speedups, low, high = np.array([(gain.speedup, gain.low, gain.high) for gain in points]).T
        axes.axhspan(limit.low, limit.high, color="0.9")
        axes.axhline(limit.speedup, color="0.3", linestyle="--", label="True prior")
        axes.vlines(counts, low, high, color="#00796b")
        axes.plot(counts, speedups, "o-", color="#00796b", label="Learnt")
        axes.axhline(1, color="0.3", linewidth=0.6)
        axes.set(title=name, xlabel="Babies recorded", xticks=counts, xlim=(0, 1.1 * counts[-1]))
    panels[0].set_ylabel("Speed-up over the shipped prior")
    panels[0].legend(loc="upper left")
    figure.supxlabel(f"Simulated. {2 * n_new} new ears each, with 95 % intervals.", size=8)
    save(figure, OUT / "gain.png")


def other(name: str, teachers: list[str], n_babies: int, n_new: int) -> None:
    priors = [learnt(POPULATIONS[teacher], n_babies) for teacher in teachers]
    for teacher, gain in zip(teachers, gains(POPULATIONS[name], priors, n_new), strict=True):
        share = gain.new_passes / gain.old_passes if gain.old_passes else math.nan
        print(f"{teacher}'s prior on {name}: {share:.0%} as many passes; {spelt(gain)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--babies", type=int, default=200, help="that a site has; a quarter are held out")
    parser.add_argument("--new", type=int, default=200, help="babies on whom each prior is tried")
    parser.add_argument("--only", nargs="+", choices=PARTS_OF_IT, default=PARTS_OF_IT)
    parser.add_argument("--populations", nargs="+", choices=POPULATIONS, default=list(POPULATIONS))
    args = parser.parse_args()
    for name in args.populations * ("own" in args.only):
        own(name, args.babies, args.new)
    if "curve" in args.only and (unlike := [name for name in args.populations if name in UNLIKE]):
        curve(unlike, args.babies, args.new)
    for name in args.populations * ("other" in args.only):
        other(name, [teacher for teacher in UNLIKE if teacher != name], args.babies, args.new)


if __name__ == "__main__":
    main()
