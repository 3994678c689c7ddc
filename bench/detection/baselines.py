"""Sweeps to PASS at a 1 % false-pass rate: the box's rule against tuned Fsp, Fmp and Hotelling T².

All methods see the same recordings. For every setting and schedule of looks, a rival's threshold is set
so that 1 % of deaf ears pass within 90 s. Its best setting is chosen on one group of hearing babies and
measured on another. The box's rule is not tuned: it uses α = 0.01, which it never exceeds.
"""

from functools import partial
from itertools import product

import numpy as np

from bench.detection.common import deciding, median_interval, options, seeds, spelt
from bench.detection.rivals import LOOK_SWEEPS, SETTINGS, Rivals
from device.results import EARS
from device.screening.screener import Screener
from device.screening.session import plan, screen
from device.screening.trial import spread
from hal.sources import open_rig

RATE = 0.01
DEAF_S, HEARING_S = 90, 60
DRAWS_PER_DEAF_BABY = 12
FIRST_LOOKS = (96, 192, 320, 512)
GROWTHS = (1.0, 1.2, 1.5)


class Tapped(Screener):
    """The box's screener, which also keeps its slots."""

    def __init__(self, setup):
        super().__init__(setup, keep=True)
        self.slots, self.positions = [], []

    def _take(self, cut, active):
        quiet = cut.peak_uv <= self._setup.protocol.filter.reject_uv
        self.slots.append(cut.eeg_uv[quiet])
        self.positions.append(cut.slots.positions[quiet])
        return super()._take(cut, active)


def record(source: str, seconds: float, seed: int) -> tuple[list[dict[str, np.ndarray]], list[list[float]]]:
    """The rivals' statistics for each ear, and the box's sweeps to PASS with and without its Fsp gate."""
    protocol = deciding(min_sweeps=10**6, max_seconds=seconds)  # never stops early
    with open_rig(source, seed=seed, fast=True, wire=False) as rig:
        screener = Tapped(plan(rig, protocol, EARS, seed=seed))
        screen(rig, screener)
    draws = list(np.concatenate(screener.positions).T)
    if source == "sim:deaf":  # a deaf ear's EEG is the same for any draws, so one baby gives many ears
        shape = (DRAWS_PER_DEAF_BABY - 2, len(draws[0]))
        draws += list(np.random.default_rng(seed).integers(draws[0].max() + 1, size=shape))
    rivals, ours = Rivals(np.concatenate(screener.slots)), []
    for ear in screener.review().values():
        _, sweeps, log10_evidence, fsp, _ = ear.history.T
        enough = (log10_evidence >= -np.log10(RATE)) & (sweeps >= deciding().decision.min_sweeps)
        ours.append(
            [np.r_[sweeps[ok], np.inf][0] for ok in (enough & (fsp >= deciding().decision.fsp_gate), enough)]
        )
    return [rivals.statistics(positions) for positions in draws], ours


def stack(records: list, method: str) -> np.ndarray:
    """(ears, settings, looks); looks that an ear did not reach hold 0."""
    ears = [ear[method] for baby, _ in records for ear in baby]
    n_looks = max(ear.shape[1] for ear in ears)
    return np.array([np.pad(ear, ((0, 0), (0, n_looks - ear.shape[1]))) for ear in ears])


def looks(first_sweeps: int, growth: float, n_looks: int) -> np.ndarray:
    counts = [first_sweeps // LOOK_SWEEPS]
    while (following := max(counts[-1] + 1, round(counts[-1] * growth))) <= n_looks:
        counts.append(following)
    return np.array(counts) - 1


def sweeps_to_pass(values: np.ndarray, thresholds: np.ndarray, schedule: tuple[int, float]) -> np.ndarray:
    at = looks(*schedule, values.shape[2])
    passed = values[:, :, at] > thresholds[:, None]
    return np.where(passed.any(axis=2), LOOK_SWEEPS * (at[passed.argmax(axis=2)] + 1), np.inf)


def main() -> None:
    args = options(__doc__)
    groups = [("sim:deaf", DEAF_S, 200), ("sim:normal", HEARING_S, 150), ("sim:normal", HEARING_S, 400)]
    deaf, tuning, hearing = (
        list(spread(partial(record, source, seconds), seeds(args, n, group), args.jobs))
        for group, (source, seconds, n) in enumerate(groups, start=1)
    )
    ours = np.array([baby for _, baby in hearing])
    ours_deaf = np.isfinite([ear[1] for _, baby in deaf for ear in baby])
    print(
        f"Ears: {len(deaf) * DRAWS_PER_DEAF_BABY} deaf, {2 * len(tuning)} tuning, {ours[..., 0].size} measured"
    )
    print(f"Box's rule: {spelt(median_interval(ours[..., 0]), 0)} sweeps")
    print(f"  without the Fsp gate: {spelt(median_interval(ours[..., 1]), 0)}")
    print(f"  deaf passes without the gate: {ours_deaf.sum()} of {len(ours_deaf)}")
    for method, settings in SETTINGS.items():
        null, trained = stack(deaf, method), stack(tuning, method)
        trials = []
        for schedule in product(FIRST_LOOKS, GROWTHS):
            thresholds = np.quantile(
                null[:, :, looks(*schedule, null.shape[2])].max(axis=2), 1 - RATE, axis=0
            )
            cost = np.log(np.minimum(sweeps_to_pass(trained, thresholds, schedule), 6000)).mean(axis=0)
            trials.append((cost.min(), int(cost.argmin()), schedule, thresholds))
        _, best, schedule, thresholds = min(trials, key=lambda trial: trial[0])
        theirs = sweeps_to_pass(stack(hearing, method), thresholds, schedule)[:, best].reshape(-1, 2)
        ratio = spelt(median_interval(theirs, ours[..., 0]), 2)
        print(f"{method}: {spelt(median_interval(theirs), 0)} sweeps, {ratio} times ours")
        print(
            f"  setting {settings[best]}, first look and growth {schedule}, threshold {thresholds[best]:.2f}"
        )


if __name__ == "__main__":
    main()
