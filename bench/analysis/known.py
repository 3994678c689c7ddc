"""Noise alone, locked interference, and responses whose size and latency are known."""

import numpy as np
from scipy import stats

from bench.analysis.real import DATA
from dsp import afw
from dsp.types import Floats
from tests.support import made
from workstation.analysis import analyze
from workstation.readers import Sweeps


def _false_alarm(sweeps: Sweeps) -> bool:
    found = analyze(sweeps, intervals=False)
    return found.response == "present" or found.peaks["V"] is not None


def _forms(uv: Floats, rng: np.random.Generator) -> list[Sweeps]:
    return [made.sweeps(uv), made.averaged(uv, 18, rng), made.averaged(uv, 2, rng)]


def _total(alarms: int, runs: int) -> str:
    bound = stats.binomtest(alarms, runs, alternative="less").proportion_ci().high
    return f"In all: {alarms} of {runs}, {alarms / runs:.2%} (at most {bound:.2%} with 95 % confidence)"


def on_noise(runs: int) -> None:
    print(f"`present` or a wave V, in {runs} runs each: as 192 sweeps, 18 sub-averages, 2 replicates")
    rng, total = np.random.default_rng(1), 0
    for kind in made.NOISES:
        uv = (0.2 * made.noise(kind, rng, 192) for _ in range(runs))
        alarms = np.sum([[_false_alarm(form) for form in _forms(one, rng)] for one in uv], axis=0)
        total += int(alarms.sum())
        print(f"  {kind:16}{alarms}", flush=True)
    print(_total(total, 3 * runs * len(made.NOISES)))


def on_interference(runs: int) -> None:
    runs = max(1, runs // 5)
    print(f"The same in {runs} runs with interference locked to the stimulus; then with a response added")
    rng, total = np.random.default_rng(2), 0
    for kind in made.INTERFERENCES:
        traces = [0.3 * made.noise("pink", rng, 192) + made.interference(kind, rng) for _ in range(runs)]
        alarms = np.sum([[_false_alarm(form) for form in _forms(uv, rng)] for uv in traces], axis=0)
        found = sum(_false_alarm(made.sweeps(uv + made.response())) for uv in traces)
        total += int(alarms.sum())
        print(f"  {kind:16}{alarms}  response found in {found}", flush=True)
    print(_total(total, 3 * runs * len(made.INTERFERENCES)))


def adaptive_filter(runs: int) -> None:
    runs = max(1, runs // 5)
    print(f"dB less error than the plain (and the weighted) average of 768 sweeps, {runs} runs each")
    truths = {"newborn": made.response()}
    if (real := DATA / "human-p3-35db-response.npy").is_file():
        truths["real adult"] = np.load(real)[: made.N_SAMPLES]
    rng = np.random.default_rng(4)
    for kind in ("white", "pink", "bursts"):
        errors = {name: np.zeros(3) for name in truths}
        for _ in range(runs):
            noise_uv = made.noise(kind, rng, 768)
            for name, truth in truths.items():
                fitted = afw.fit(noise_uv + truth, made.RATE_HZ)
                estimates = np.array([noise_uv.mean(axis=0) + truth, fitted.plain_uv, fitted.average_uv])
                errors[name] += np.mean((estimates - truth) ** 2, axis=1)
        gains = {name: 10 * np.log10(error[:2] / error[2]) for name, error in errors.items()}
        print(f"  {kind:8}" + "; ".join(f"{name} {g[0]:.1f} ({g[1]:.1f})" for name, g in gains.items()))
