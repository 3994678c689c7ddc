"""Pass rate against hearing loss, on term babies at the default settings."""

import matplotlib.pyplot as plt
import numpy as np

from bench.detection.common import NEVER_S, OUT, babies, options, rate_interval, seconds, seeds

LOSSES = {"conductive": ("loss_db", (5, 10, 15, 20, 25)), "cochlear": ("cochlear_loss_db", (10, 15, 20, 25))}


def main() -> None:
    args = options(__doc__)
    chosen = seeds(args, 25)
    figure, axis = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
    for kind, (option, losses_db) in LOSSES.items():
        sources = ["sim:term", *(f"sim:term?{option}={loss_db}" for loss_db in losses_db)]
        counts = [int((seconds(babies(args, source, chosen)) < NEVER_S).sum()) for source in sources]
        at_db, n_ears = (0, *losses_db), 2 * len(chosen)
        print(kind, dict(zip(at_db, counts, strict=True)), "of", n_ears, flush=True)
        axis.plot(at_db, 100 * np.array(counts) / n_ears, "o-", label=kind)
        axis.fill_between(at_db, *100 * np.transpose([rate_interval(n, n_ears) for n in counts]), alpha=0.15)
    axis.set(xlabel="hearing loss, dB", ylabel="ears that pass, %", ylim=(-3, 103))
    axis.set_title(f"Simulated term ears at 35 dB nHL: {n_ears} a point, 95 % intervals", fontsize=11)
    axis.grid(alpha=0.3)
    axis.legend()
    figure.savefig(OUT / "detection-loss.png", dpi=90)


if __name__ == "__main__":
    main()
