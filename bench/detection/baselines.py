"""Sweeps to PASS at a 1 % false-pass rate: the box's rule against tuned Fsp, Fmp and Hotelling T².

All methods see the same recordings. Each rival's band, window, features and schedule of looks are chosen
on a tuning group of deaf and hearing babies. Then every method's threshold, the box's too, is set on new
deaf babies so that 1 % of their ears pass within 90 s, and its speed is measured on new hearing babies.
"""

from functools import partial
from itertools import product

import numpy as np

from bench.detection.common import NEWBORN, median_interval, options, seeds, spelt
from bench.detection.rivals import LOOK_SWEEPS, SETTINGS, Rivals
from bench.detection.tapped import PARTS, POSITIONS, new_detector, slots_of
from device.exam.trial import spread
from dsp.averaging import RunningAverage, ScaleWeigher
from dsp.stream.front import SWEEP_RATE_HZ, SWEEP_TIME_MS, sweep_window

RATE = 0.01
NEVER = 1e6
DEAF_S, HEARING_S = 90, 40
DRAWS_PER_DEAF_BABY = 40
FIRST_LOOKS = (96, 192, 320, 512)
GROWTHS = (1.0, 1.2, 1.5)
HEARING, DEAF = "sim:term", "sim:term?left=deaf&right=deaf"
BEYOND_RECOVERY = -4.0
"""A deaf ear is not followed below this log evidence: under one in 3000 would come back to pass."""


FSP_WINDOW = sweep_window(*PARTS.decision.fsp_window_ms)


def box_rule(cuts: list, quiet: list[np.ndarray], draws: np.ndarray, deaf: bool) -> np.ndarray:
    """(ears, frames, 3): sweeps, then the log evidence, with and without zeroing where the gate is shut."""
    decision = NEWBORN.decision
    detector, weigher = new_detector(len(draws)), ScaleWeigher(SWEEP_RATE_HZ)
    averages = [RunningAverage(weigher.n_scales, len(SWEEP_TIME_MS), FSP_WINDOW) for _ in draws]
    history, first = np.zeros((len(draws), len(cuts), 3), np.float32), 0
    for frame, (cut, usable) in enumerate(zip(cuts, quiet, strict=True)):
        detector.listen(cut.eeg_uv, usable)
        scales, weights = weigher.process(cut.eeg_uv)
        for ear, (evidence, average) in enumerate(zip(detector.ears, averages, strict=True)):
            if deaf and evidence.log_value < BEYOND_RECOVERY:
                continue
            positions = draws[ear, first : first + len(usable)]
            starts = detector.starts(ear, positions)
            detector.score(ear, positions, cut.slots.signs[:, ear % 2].copy(), usable, usable)
            average.add(scales, weights, starts, usable - 1)
            if average.count >= decision.min_sweeps:
                gated = evidence.log_peak * (average.quality().fsp >= decision.fsp_gate)
                history[ear, frame] = average.count, gated, evidence.log_peak
        first += len(usable)
    return history


def record(source: str, seconds: float, ours: bool, seed: int) -> tuple[list[dict], np.ndarray | None]:
    """For one baby: the rivals' statistics for each ear, and the box's."""
    cuts, deaf = slots_of(source, seconds, seed), source == DEAF
    draws = np.concatenate([cut.slots.positions for cut in cuts]).T.copy()
    if deaf:
        more = np.random.default_rng(seed).integers(POSITIONS, size=(DRAWS_PER_DEAF_BABY - 2, draws.shape[1]))
        draws = np.vstack([draws, more])
    quiet = [cut.peak_uv <= NEWBORN.filter.reject_uv for cut in cuts]
    kept = np.concatenate(quiet)
    rivals = Rivals(np.concatenate([cut.eeg_uv for cut in cuts])[kept])
    return [rivals.statistics(row[kept]) for row in draws], box_rule(
        cuts, quiet, draws, deaf
    ) if ours else None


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


def sweeps_to_pass(null: np.ndarray, values: np.ndarray, schedule: tuple[int, float]) -> np.ndarray:
    """(ears, settings), with each setting's threshold taken from the deaf ears `null`."""
    thresholds = np.quantile(null[:, :, looks(*schedule, null.shape[2])].max(axis=2), 1 - RATE, axis=0)
    at = looks(*schedule, values.shape[2])
    passed = values[:, :, at] > thresholds[:, None]
    return np.where(passed.any(axis=2), LOOK_SWEEPS * (at[passed.argmax(axis=2)] + 1), NEVER)


def main() -> None:
    args = options(__doc__)
    groups = [
        (DEAF, DEAF_S, False, 10),
        (HEARING, HEARING_S, False, 40),
        (DEAF, DEAF_S, True, 40),
        (HEARING, HEARING_S, True, 300),
    ]
    tuning_deaf, tuning, deaf, hearing = (
        list(spread(partial(record, *arguments), seeds(args, n, group), args.jobs))
        for group, (*arguments, n) in enumerate(groups, start=1)
    )
    peaks = np.concatenate([history.max(axis=1) for _, history in deaf])
    print(f"{len(peaks)} deaf ears set the thresholds; {2 * len(hearing)} hearing ears are measured")
    tuned, ours = np.quantile(peaks, 1 - RATE, axis=0), {}
    variants = {"box": (1, tuned[1]), "no gate": (2, tuned[2]), "box at α = 0.01": (1, -np.log(RATE))}
    for name, (column, threshold) in variants.items():
        passes = [
            [np.r_[ear[ear[:, column] > threshold, 0], NEVER][0] for ear in baby] for _, baby in hearing
        ]
        ours[name] = np.array(passes)
        print(
            f"{name}: α = {np.exp(-threshold):.4f}, {np.mean(peaks[:, column] > threshold):.2%} false,",
            end=" ",
        )
        print(spelt(median_interval(ours[name]), 0), "sweeps")
    for method, settings in SETTINGS.items():
        null, trained, schedules = (
            stack(tuning_deaf, method),
            stack(tuning, method),
            list(product(FIRST_LOOKS, GROWTHS)),
        )
        costs = np.array(
            [np.log(np.minimum(sweeps_to_pass(null, trained, s), 4000)).mean(0) for s in schedules]
        )
        when, best = np.unravel_index(costs.argmin(), costs.shape)
        theirs = sweeps_to_pass(stack(deaf, method), stack(hearing, method), schedules[when])[
            :, best
        ].reshape(-1, 2)
        print(f"{method}: {spelt(median_interval(theirs), 0)} sweeps")
        for name, sweeps in ours.items():
            print(f"  over {name}: {spelt(median_interval(theirs, sweeps), 2)}")
        print(f"  setting {settings[best]}; first look and growth {schedules[when]}")


if __name__ == "__main__":
    main()
