"""python -m bench.nlm: nonlocal means against its equations, its peers and ten times the sweeps."""

import argparse
import time
import tracemalloc
from collections.abc import Callable

import cv2
import numpy as np
from skimage.restoration import denoise_nl_means

from dsp.denoise.nlm import nlm, nlm_twin

SHAPE, PATCH, SEARCH, STRENGTH = (3000, 384), 15, 21, 2.0


def _image(n_sweeps: int) -> np.ndarray:
    noise = np.random.default_rng(0).standard_normal((n_sweeps, SHAPE[1]), dtype=np.float32)
    return noise + np.sin(np.arange(SHAPE[1], dtype=np.float32) / 8)


def _seconds(jobs: dict[str, Callable[[], object]], rounds: int) -> dict[str, np.ndarray]:
    """Median wall and processor time. The jobs take turns, so a busy spell costs them alike."""
    times: dict[str, list[np.ndarray]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            started = np.array([time.perf_counter(), time.process_time()])
            job()
            times[name].append([time.perf_counter(), time.process_time()] - started)
    return {name: np.median(values, axis=0) for name, values in times.items()}


def _peers(image: np.ndarray, threads: int, rounds: int) -> None:
    grey = np.clip(128 + 20 * image, 0, 255).astype(np.uint8)  # OpenCV's fastest input
    cv2.setNumThreads(threads)
    jobs: dict[str, Callable[[], object]] = {
        "wavefive": lambda: nlm(image, STRENGTH, patch=PATCH, search=SEARCH, threads=threads),
        "OpenCV": lambda: cv2.fastNlMeansDenoising(grey, None, 20 * STRENGTH**0.5, PATCH, SEARCH),
        "scikit-image": lambda: denoise_nl_means(image, PATCH, SEARCH // 2, STRENGTH**0.5, fast_mode=True),
    }
    seconds = _seconds(jobs, rounds)
    print(f"{threads} thread(s); scikit-image can use only one")
    for name, spent in seconds.items():
        wall, processor = spent / seconds["wavefive"]
        print(
            f"  {name:13}{spent[0]:6.3f} s, {wall:4.1f} ×   (processor {spent[1]:.3f} s, {processor:.1f} ×)"
        )


def _working_mb(image: np.ndarray, threads: int) -> float:
    """Peak allocation beyond the result. numba allocates through Python, so its buffers are counted."""
    tracemalloc.start()
    result = nlm(image, patch=PATCH, search=SEARCH, threads=threads)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - result.nbytes) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.nlm", description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    image, long = _image(SHAPE[0]), _image(10 * SHAPE[0])

    part = image[:200, :96]
    error = nlm(part, STRENGTH, search=SEARCH) - nlm_twin(part, STRENGTH, search=(SEARCH, SEARCH))
    print(f"Largest difference from equations 1 and 2: {np.abs(error).max() / np.ptp(part):.1e} of the range")

    print(f"{SHAPE[0]} × {SHAPE[1]}, patch {PATCH}, search {SEARCH}, median of {args.rounds}")
    for threads in sorted({1, args.threads}):
        _peers(image, threads, args.rounds)

    def ours(sweeps: np.ndarray, repeats: int) -> Callable[[], object]:
        return lambda: [nlm(sweeps, patch=PATCH, search=SEARCH, threads=args.threads) for _ in range(repeats)]

    seconds = _seconds({"short": ours(image, 10), "long": ours(long, 1)}, args.rounds)
    wall, processor = 10 * seconds["long"] / seconds["short"]
    print(f"Ten times the sweeps takes {wall:.1f} times as long (processor {processor:.1f})")
    short_mb, long_mb = (_working_mb(sweeps, args.threads) for sweeps in (image, long))
    print(f"Working memory: {short_mb:.1f} MB, and {long_mb:.1f} MB with ten times the sweeps")


if __name__ == "__main__":
    main()
