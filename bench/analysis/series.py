"""Level series: noise alone, known thresholds, and real series against their labellers."""

import itertools
import tempfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.analysis.real import DATA
from tests.support import made_series, real
from tests.support.layouts import WRITERS
from workstation.analysis import Threshold, analyze, series_threshold, thresholds
from workstation.readers import ReadOptions, Sweeps

PROFILES = tuple(made_series.SUBJECTS)


def _false_alarms(name: str, results: Iterable[Threshold]) -> Counter[str]:
    tally: Counter[str] = Counter()
    for found in results:
        present = sum(analysis.response == "present" for analysis in found.levels.values())
        tally.update(series=1, threshold=int(found.threshold_db is not None))
        tally.update(levels=len(found.levels), present=present)
    _print(name, tally)
    return tally


def _print(name: str, tally: Counter[str]) -> None:
    print(
        f"  {name:34}present in {tally['present']} of {tally['levels']} levels; "
        f"a threshold in {tally['threshold']} of {tally['series']} series",
        flush=True,
    )


def on_noise(runs: int, seed: int = 201) -> None:
    rng, total = np.random.default_rng(seed), Counter[str]()
    for n_rows, kind in itertools.product((1, 2, 16), made_series.NOISES):
        profiles = itertools.islice(itertools.cycle(PROFILES), runs if n_rows < 16 else runs // 4)
        results = (
            series_threshold(made_series.series(rng, p, n_rows=n_rows, kind=kind), p) for p in profiles
        )
        total += _false_alarms(f"{n_rows} a level, {kind}", results)
    _print("In all", total)


def _real_noise(levels: list[Sweeps], n_rows: int, rng: np.random.Generator) -> Iterator[Sweeps]:
    """Differences of replicates, in which the response cancels, dealt to the levels with random signs."""
    pairs = []
    for sweeps in levels:
        order = rng.permutation(len(sweeps.uv))
        halves = np.array_split(order, min(len(order), 2 * n_rows))
        means = [sweeps.uv[half].mean(axis=0) for half in halves]
        pairs += [
            (one - other) * rng.choice((-0.5, 0.5))
            for one, other in zip(means[::2], means[1::2], strict=True)
        ]
    n_samples = min(map(len, pairs))
    uv = rng.permutation([pair[:n_samples] for pair in pairs]).astype(np.float32)
    for i, sweeps in enumerate(levels[: len(uv) // n_rows]):
        yield replace(sweeps, uv=uv[i * n_rows : (i + 1) * n_rows], counts=np.full(n_rows, 1000))


def on_real_noise(runs: int) -> None:
    print("The same recordings are dealt afresh for each series, so the series are not independent")
    rng, total = np.random.default_rng(102), Counter[str]()
    sources = {
        "human-p3": ("adult", [real.human(DATA)]),
        "mouse": ("mouse", [real.mouse(DATA)]),
        "earndb": ("adult", list(real.earndb(DATA).values())),
    }
    for (name, (profile, subjects)), n_rows in itertools.product(sources.items(), (1, 2)):
        chosen = itertools.islice(itertools.cycle(subjects), runs // 2)
        results = (series_threshold(_real_noise(levels, n_rows, rng), profile) for levels in chosen)
        total += _false_alarms(f"{n_rows} a level, {name}", results)
    _print("In all", total)


def _written_and_read(layout: str, levels: list[Sweeps]) -> list[Threshold]:
    # Without 0 dB, which the theatre monitor writes for a level that it does not know.
    uv = {sweeps.level_db: sweeps.uv.astype(float) for sweeps in levels if sweeps.level_db}
    with tempfile.TemporaryDirectory() as folder:
        WRITERS[layout](Path(folder), uv, levels[0].rate_hz)
        return thresholds([folder], ReadOptions(), "adult").series


def in_layouts(runs: int, only: Collection[str] = WRITERS) -> None:
    """A layout gets the same noise whether or not the others are run."""
    rng, total = np.random.default_rng(103), Counter[str]()
    for name in WRITERS:
        # Each EEGLAB file holds one level and is read in a process of its own, which is slow.
        n_series = max(1, runs // (10 if name == "eeglab" else 2))
        kinds = itertools.islice(itertools.cycle(made_series.NOISES), n_series)
        drawn = [made_series.series(rng, kind=kind) for kind in kinds]
        if name in only:
            total += _false_alarms(name, (found for one in drawn for found in _written_and_read(name, one)))
    _print("In all", total)


def known_thresholds(runs: int, seed: int = 104) -> None:
    print(
        "Thresholds from 10 to 55 dB; 1, 2 or 6 averages a level; steps of 5 or 10 dB; three kinds of noise"
    )
    rng = np.random.default_rng(seed)
    held, widths_db, errors_db, errors_ms, warned = Counter[str](), [], [], [], 0
    for growth in itertools.islice(itertools.cycle(made_series.GROWTHS), 2 * runs):
        profile, true_db = str(rng.choice(PROFILES)), rng.uniform(10, 55)
        levels = made_series.series(
            rng,
            profile,
            true_db,
            n_rows=rng.choice((1, 2, 6)),
            kind=rng.choice(made_series.NOISES),
            growth=growth,
            step_db=rng.choice((5, 10)),
            noisiness=rng.lognormal(0, 0.3),
        )
        found = series_threshold(levels, profile)
        warned += bool(found.warnings)
        low_db, high_db = found.interval_db
        held[growth] += (low_db is None or low_db <= true_db) and (high_db is None or true_db <= high_db)
        if low_db is not None and high_db is not None and found.threshold_db is not None:
            widths_db.append(high_db - low_db)
            errors_db.append(found.threshold_db - true_db)
        five_ms = made_series.SUBJECTS[profile].waves_ms[-1]
        errors_ms += [
            abs(ms - five_ms - made_series.later_ms(profile, db))
            for db, analysis in found.levels.items()
            if (ms := analysis.peaks_ms["V"])
        ]
    print(f"  The interval holds the threshold in {held.total()} of {2 * runs}: {dict(held)}")
    print(
        f"  {len(widths_db)} intervals are closed, with a median width of {np.median(widths_db):.0f} dB; "
        f"the threshold found is a median {np.median(errors_db):.0f} dB above the true one; {warned} warn"
    )
    print(
        f"  Wave V is within 0.3 ms at {np.mean(np.array(errors_ms) <= 0.3):.1%} of {len(errors_ms)} levels"
    )


def _letters(found: Threshold) -> str:
    letters = "".join(analysis.response[0] for analysis in found.levels.values())
    return f"{letters}  {found.threshold_db} dB, interval {found.interval_db} {' '.join(found.warnings)}"


def against_labellers(_runs: int) -> None:
    print("Letters are the levels from the lowest up: present, absent, inconclusive.")
    for form, change in (("as recorded", lambda s: s), ("one average a level", real.one_average)):
        errors_db = []
        for name, levels in real.earndb(DATA).items():
            found = real.series(levels, "adult", change)
            errors_db.append(abs((found.threshold_db or np.inf) - real.EARNDB_DB[name]))
            print(f"  earndb {name} (labellers {real.EARNDB_DB[name]}), {form}: {_letters(found)}")
        print(f"  median error {np.median(errors_db):g} dB")
    rng = np.random.default_rng(105)
    for name, profile, levels in (
        ("human-p3", "adult", real.human(DATA)),
        ("mouse", "mouse", real.mouse(DATA)),
    ):
        print(f"  {name}, as recorded: {_letters(series_threshold(levels, profile))}")
        print(f"  {name}, one average a level: {_letters(real.series(levels, profile, real.one_average))}")
        alone = "".join(analyze(real.one_average(sweeps), profile).response[0] for sweeps in levels)
        print(f"  {name}, each average alone: {alone}")
        for form, noisier in (("its own", real.own_noise_scaled), ("added white", real.white_noise_added)):
            seen = [found.threshold_db for found in real.each_level_noisier(levels, profile, noisier, rng)]
            print(f"  {name}, each level in turn with five times the noise ({form}): {seen}")
