"""Thresholds from sweeps: for one series, and for every series in some files and folders."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dsp.errors import SignalError
from dsp.peaks.norms import profile_named
from wavefive_base.errors import InputError
from workstation.analysis.either import analyze_level
from workstation.analysis.mismatch import mismatch
from workstation.analysis.series import Threshold, threshold_of
from workstation.readers import ReadOptions, Sweeps, load_series


@dataclass(frozen=True, eq=False)
class Thresholds:
    series: list[Threshold]
    """One for each subject, ear and stimulus."""
    warnings: tuple[str, ...]
    """The files and series that were left out."""

    @property
    def simulated(self) -> bool:
        return any(found.simulated for found in self.series)

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON. Several series have no one threshold."""
        if len(self.series) == 1:
            only = self.series[0].to_dict()
            return only | {"warnings": [*self.warnings, *only["warnings"]]}
        none = Threshold(None, False, f"there are {len(self.series)} series, each with its own threshold", {})
        return none.to_dict() | {
            "simulated": self.simulated,
            "warnings": list(self.warnings),
            "series": [found.to_dict() for found in self.series],
        }


def series_threshold(levels: Iterable[Sweeps], profile: str) -> Threshold:
    """A level that cannot be analysed costs a warning, unless none can."""
    profile_named(profile)
    given, analyses, failures = list(levels), [], []
    for sweeps in given:
        try:
            analyses.append(analyze_level(sweeps, profile))
        except SignalError as error:
            failures.append(str(error) if sweeps.level_db is None else f"{sweeps.level_db:g} dB: {error}")
    if failures and not analyses:
        raise SignalError(failures[0])
    found = threshold_of(analyses, masked=any(sweeps.masked for sweeps in given))
    warnings = (*(f"left out {failure}" for failure in failures), *found.warnings)
    if found.threshold_db is not None:  # the loudest response shows its waves best
        top_db = max(db for db, analysis in found.levels.items() if analysis.response == "present")
        warnings += mismatch(next(s for s in given if s.level_db == top_db), found.levels[top_db])
    return replace(found, warnings=warnings)


def thresholds(
    paths: Iterable[str | os.PathLike[str]],
    options: ReadOptions,
    profile: str,
    levels_db: Sequence[float] | None = None,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> Thresholds:
    profile_named(profile)
    study = load_series(paths, options, levels_db)
    found, failures = [], []
    for done, series in enumerate(study.series, 1):
        files: dict[float, Path] = {
            sweeps.level_db or 0.0: path for sweeps, path in zip(series.levels, series.paths, strict=True)
        }
        try:
            one = series_threshold(series.levels, profile)
            found.append(replace(one, name=series.name, stimulus=series.stimulus, files=files))
        except InputError as error:
            failures.append(f"{series.paths[0]}, {error}")
        progress(done, len(study.series))
    if not found:
        raise InputError(failures[0])
    return Thresholds(found, (*study.warnings, *(f"left out {failure}" for failure in failures)))
