"""False alarms of the pick-up guard: deaf ears with no pick-up, in unlike spectra.

A few babies of each spectrum go through the box's whole chain. Then the guard alone follows many sets of
draws on one baby's noise, and any ear that it ever suspects is counted, though most would not be stopped.
"""

from collections import Counter

import numpy as np
from scipy import signal

from bench.detection.common import DATA, NEWBORN, OUT, babies, counted, options, seeds
from bench.detection.tapped import POSITIONS, new_detector, slots_of
from dsp.evidence.guard import EvidenceGuard

SECONDS, EARS_PER_SPECTRUM = 40, 400


def spectra() -> dict[str, np.ndarray]:
    rng, hz = np.random.default_rng(0), np.fft.rfftfreq(16_000 * 30, 1 / 16_000).clip(1)
    peaks = sum(1 / (1 + ((hz - at_hz) / 8) ** 2) for at_hz in (170, 430, 910))
    powers = {"white": hz**0, "1/f³": hz.clip(10) ** -3, "three narrow peaks": peaks + 0.001}
    made = {
        name: np.fft.irfft(np.fft.rfft(rng.standard_normal(16_000 * 30)) * power**0.5)
        for name, power in powers.items()
    }
    records = np.load(DATA / "mouse" / "mouse-00db.npy")
    made["a mouse's scalp"] = signal.resample_poly((records - records.mean(axis=0)).ravel(), 19, 29)
    band = signal.butter(2, (50, 1500), "bandpass", fs=16_000, output="sos")
    scaled = {name: 1.5 * noise / signal.sosfilt(band, noise).std() for name, noise in made.items()}
    return {"nothing above 1 kHz": np.load(DATA.parent / "cases" / "noise-below-1khz.npy"), **scaled}


def ever_suspected(source: str, n_ears: int, seed: int) -> int:
    rng, detector, suspected = np.random.default_rng(seed), new_detector(2), set()
    guards = [EvidenceGuard(POSITIONS) for _ in range(n_ears)]
    for cut in slots_of(source, SECONDS, seed):
        usable = cut.peak_uv <= NEWBORN.filter.reject_uv
        detector.listen(cut.eeg_uv, usable)
        model, draws = detector._guard_model, rng.integers(POSITIONS, size=(n_ears, len(usable)))
        for ear, guard in enumerate(guards):
            guard.add(model, detector._columns, detector._precisions, draws[ear], usable)
            if guard.pick_up(model):
                suspected.add(ear)
    return len(suspected)


def main() -> None:
    args = options(__doc__)
    n_ears = round(EARS_PER_SPECTRUM * args.share)
    for number, (name, noise) in enumerate(spectra().items()):
        np.save(path := OUT / f"spectrum-{number}.npy", noise)
        source, chosen = f"sim:deaf?artefact_uv=0&noise={path}", seeds(args, 3, 50 + number)
        reasons = Counter(ear.reason for baby in babies(args, source, chosen) for ear in baby)
        suspected = counted(ever_suspected(source, n_ears, chosen[0]), n_ears)
        print(
            f"{name:22} ever suspected in {SECONDS} s: {suspected}; whole chain: {dict(reasons)}", flush=True
        )


if __name__ == "__main__":
    main()
