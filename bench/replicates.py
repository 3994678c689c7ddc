"""How often do the readers take false replicates for true ones, and true ones for false?

The traces have no labels. They last 8.5 to 25 ms at 8 to 48 kHz, are rounded to 2 to 6 decimals, and hold a
response of 0 to 50 times the noise. A set is pooled as replicates, pooled with a warning, refused with a
question ("asked"), or has a computed trace left out.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.usage import command_line
from dsp.types import Floats
from tests.support.averages import noise_uv, response_uv, sharing
from workstation.readers import ReadOptions, load_series
from workstation.readers.independence import computed_traces, shared_noise

COMPUTED = {
    "mean": lambda a, b: [(a + b) / 2],
    "sum": lambda a, b: [a + b],
    "difference": lambda a, b: [a - b],
    "half sum and difference": lambda a, b: [(a + b) / 2, (a - b) / 2],
    "weighted mean": lambda a, b: [(a + 2 * b) / 3],
    "scaled copy": lambda a, b: [2.5 * a + 0.1],
}


def draw(rng: np.random.Generator, n_rows: int) -> tuple[Floats, Floats, float]:
    """Noise, a response of 0 to 50 times its rms, and their rate."""
    rate_hz = rng.choice([8000, 16_000, 24_414, 48_000])
    noise = noise_uv(
        rng, n_rows, rate_hz, rng.choice([8.5, 10, 15, 25]), rng.choice([1500, 3000]), rng.choice([1, 2, 4])
    )
    size_uv = rng.choice([0, 0.1, 0.5, 2])
    return noise, size_uv * response_uv(noise.shape[1], rate_hz, rng.uniform(0.15, 0.4)), float(rate_hz)


def printed(rng: np.random.Generator, uv: Floats) -> Floats:
    return np.round(uv, rng.choice([2, 3, 4, 6]))


def verdict(uv: NDArray[np.floating], rate_hz: float, start_ms: float = 0) -> str:
    shared = shared_noise([(uv, rate_hz, start_ms)])
    if computed_traces(uv):
        return "left out"
    return {"clearly": "asked", "perhaps": "warned", None: "pooled"}[shared]


def made_up(rng: np.random.Generator, runs: int) -> Iterator[tuple[str, list[str]]]:
    for n_rows in (2, 4, 16):
        drawn = (draw(rng, n_rows) for _ in range(runs))
        yield (
            f"{n_rows} true replicates",
            [
                verdict(printed(rng, noise * rng.uniform(0.6, 1.6, (n_rows, 1)) + r), hz)
                for noise, r, hz in drawn
            ],
        )
    for name, compute in COMPUTED.items():
        pairs = [noise + response for noise, response, _ in (draw(rng, 2) for _ in range(runs))]
        sets = [printed(rng, np.array([*pair, *compute(*pair)])) for pair in pairs]
        right = [set(computed_traces(uv)) == set(range(2, len(uv))) for uv in sets]
        yield f"a pair and its {name}", ["left out" if one else "mistaken" for one in right]
    for n_rows, correlation in ((2, 0.9), (2, 0.7), (2, 0.5), (16, 0.5)):
        drawn = (draw(rng, n_rows + 1) for _ in range(runs))
        yield (
            f"{n_rows} unlabelled channels, correlation {correlation}",
            [verdict(printed(rng, sharing(noise, correlation) + r), hz) for noise, r, hz in drawn],
        )


def real(folder: Path) -> Iterator[tuple[str, list[str]]]:
    for name, rate_hz in (("human-p3", None), ("earndb", None), ("mouse", 24414)):
        flagged = []
        for series in load_series([folder / name], ReadOptions(rate_hz=rate_hz)).series:
            for one in series.levels:
                sets = [
                    one.uv[:32],
                    *(one.uv[list(pair)] for pair in combinations(range(min(len(one.uv), 4)), 2)),
                ]
                sets.append(np.array([one.uv[0::2].mean(axis=0), one.uv[1::2].mean(axis=0)]))
                flagged += [
                    verdict(uv, one.rate_hz, one.start_ms) for uv in sets[: 1 if len(one.uv) == 2 else None]
                ]
        yield f"{name}, true replicates", flagged


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path, help="the folder of real recordings")
    given = parser.parse_args()
    for name, results in (
        *made_up(np.random.default_rng(given.seed), given.runs),
        *(real(given.data) if given.data else ()),
    ):
        print(f"{name:55} {dict(Counter(results))}")


if __name__ == "__main__":
    main()
