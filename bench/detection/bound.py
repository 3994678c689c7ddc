"""Attack the false-pass bound: deaf ears under hostile noise, at the default settings.

Each ear's highest evidence is recorded, leaving out only looks at which the artefact guard forbade a PASS.
An ear whose evidence reached 1/α would have passed at that α with the Fsp gate off, since the rule for
giving up does not depend on α. So one run gives the rate at every α.
"""

import threading
from collections import Counter
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal, stats

from bench.detection.common import NEWBORN, OUT, deciding, options, rate_interval, seeds
from device.exam.chains import CHAINS
from device.exam.screening.screener import Screener
from device.exam.session import plan, screen
from device.exam.trial import spread
from device.recording.protocol import Protocol
from device.recording.results import EARS, Outcome
from hal.sources import open_rig

LOOP = OUT / "short-loop.npy"
NOISES = {
    "none": "",
    "slot-locked tone": "tone_uv=2&tone_harmonic=5",
    "drifting mains": "mains_uv=20&mains_drift_hz=0.3",
    "slot-locked pulses": "pulse_uv=10",
    "pump pulses": "pulse_uv=15&pulse_hz=23",
    "skewed noise": "skew=2",
    "heavy tails": "tail_df=2.5",
    "short noise loop": f"noise={LOOP}",
    "level steps": "step_s=0.7&step_gain=4",
    "gaps": "gaps_per_s=1",
    "1/f² EEG, waking": "population=term&eeg_slope=2&wake_s=10",
    "loud other ear": "right=normal&right_amplitude_uv=3",
    "loud preterm other ear": "population=preterm&right=normal&right_amplitude_uv=3",
}
PICK_UP = {
    "artefact × 10": "artefact_uv=10",
    "unequal artefact × 10": "artefact_uv=10&artefact_asymmetry=0.3",
    "faintly unequal artefact": "artefact_uv=10&artefact_asymmetry=0.03",
    "ringing artefact": "artefact_uv=10&artefact_asymmetry=0.3&artefact_rectified=0.3&artefact_tail_ms=3",
    "faint ringing artefact": "artefact_uv=10&artefact_rectified=0.04&artefact_tail_ms=3",
    "loop-back crosstalk": "crosstalk_db=-50",
    "microphonic": "microphonic_uv=3",
    "long microphonic": "microphonic_uv=10&microphonic_ms=8&microphonic_asymmetry=0.3",
    "long, slow microphonic": "microphonic_uv=5&microphonic_ms=8&microphonic_hz=500",
}
"""These follow the draws, so the proof does not cover them, and their ears are followed to the end."""
ATTACKS = NOISES | PICK_UP
EARS_PER_ATTACK = 30
BEYOND_RECOVERY = -3.0
"""Under noise, a baby is left once its deaf ears' log evidence is below this."""
ALPHAS = (0.1, 0.01)


class Watched(Screener):
    """The box's screener, which also notes each ear's highest log10 evidence."""

    def __init__(self, setup):
        super().__init__(setup, CHAINS[setup.chain].screener)
        self.peaks = dict.fromkeys(EARS, 0.0)

    def _look(self, side):
        reason = super()._look(side)
        if not self._ears[side].statistics.picked_up:
            self.peaks[EARS[side]] = self._decider.detector.ears[side].log_peak / np.log(10)
        return reason


def attack(source: str, protocol: Protocol, give_up: bool, seed: int) -> list[tuple[Outcome, str, float]]:
    """The outcome, reason and highest log10 evidence of each deaf ear."""
    deaf, stop = EARS[:1] if "right=normal" in source else EARS, threading.Event()

    def watch(*_):
        if (
            give_up
            and max(e.log_value for e in screener._decider.detector.ears[: len(deaf)]) < BEYOND_RECOVERY
        ):
            stop.set()

    with open_rig(source, seed=seed, fast=True, wire=False) as rig:
        screener = Watched(plan(rig, protocol, EARS, seed=seed))
        ears = screen(rig, screener, stop=stop, on_samples=watch).ears
    return [(ears[ear].outcome, str(ears[ear].reason), screener.peaks[ear]) for ear in deaf]


def plot(peaks: dict[str, np.ndarray]) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 5), layout="constrained", width_ratios=[1, 1.1])
    pooled, alphas = np.concatenate(list(peaks.values())), np.geomspace(1e-3, 0.5, 40)
    counts = [int((pooled >= -np.log10(alpha)).sum()) for alpha in alphas]
    left.fill_between(alphas, *np.transpose([rate_interval(n, len(pooled)) for n in counts]), alpha=0.25)
    left.loglog(alphas, np.where(counts, counts, np.nan) / len(pooled), label="observed, with 95 % interval")
    left.loglog(alphas, alphas, "k--", label="the bound")
    left.set(xlabel="α", ylabel="share of deaf ears that pass", ylim=(1e-4, 1))
    left.set_title(f"{len(pooled)} simulated deaf ears, Fsp gate off")
    left.legend()
    for row, values in enumerate(peaks.values()):
        count = int((values >= 1).sum())
        right.plot(rate_interval(count, len(values)), [row, row], color="C0", alpha=0.5)
        right.plot(count / len(values), row, "o", color="C0")
    right.axvline(0.1, color="k", linestyle="--")
    right.set_yticks(range(len(peaks)), list(peaks))
    right.invert_yaxis()
    right.set(xlabel="share that pass, with 95 % interval", title="Each attack at α = 0.1")
    figure.savefig(OUT / "detection-bound.png", dpi=90)


def main() -> None:
    args = options(__doc__, list(ATTACKS))
    # Six slots of coloured noise: the loop repeats almost in step with the stimuli.
    noise = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(1576))
    np.save(LOOP, 2.5 * noise / noise.std())
    peaks, passes = {}, 0
    for group, (name, query) in enumerate(ATTACKS.items(), start=10):
        if name not in args.only:
            continue
        # A hearing ear would pass and fall silent at once, so here it is kept playing for a minute.
        one_ear = "right=normal" in query
        protocol = deciding(min_sweeps=3600) if one_ear else NEWBORN
        # In a quiet baby each attack weighs more, and the evidence moves faster.
        quiet = "" if "noise=" in query else "noise_uv=1&"
        work = partial(attack, f"sim:deaf?{quiet}{query}".rstrip("&"), protocol, name in NOISES)
        babies = spread(work, seeds(args, EARS_PER_ATTACK // (1 if one_ear else 2), group), args.jobs)
        ears = [ear for baby in babies for ear in baby]
        peaks[name] = np.array([peak for _, _, peak in ears])
        passes += sum(outcome is Outcome.PASS for outcome, _, _ in ears)
        cells = [
            f"α={alpha}: {(peaks[name] >= -np.log10(alpha)).sum():3} "
            f"(limit {stats.binom.ppf(0.975, len(ears), alpha):.0f})"
            for alpha in ALPHAS
        ]
        reasons = dict(Counter(reason for _, reason, _ in ears))
        print(f"{name:25}{len(ears)} ears  {'  '.join(cells)}  at the defaults: {reasons}", flush=True)
    pooled = np.concatenate(list(peaks.values()))
    print("All:", ", ".join(f"{np.mean(pooled >= -np.log10(alpha)):.2%} at α={alpha}" for alpha in ALPHAS))
    print(f"At the defaults {passes} of {len(pooled)} deaf ears passed")
    plot(peaks)


if __name__ == "__main__":
    main()
