"""Analyse sweeps in the way that suits where they came from."""

from dataclasses import replace

from workstation.analysis.analysis import Analysis
from workstation.analysis.imported import analyze_imported
from workstation.analysis.mismatch import mismatch
from workstation.analysis.recorded import analyze_ear
from workstation.readers import Sweeps


def analyze(sweeps: Sweeps, profile: str = "newborn", *, intervals: bool = True) -> Analysis:
    """Is there a response, and where are its waves? `intervals=False` skips the sub-averages."""
    analysis = analyze_level(sweeps, profile, intervals=intervals)
    return replace(analysis, warnings=analysis.warnings + mismatch(sweeps, analysis))


def analyze_level(sweeps: Sweeps, profile: str, *, intervals: bool = False) -> Analysis:
    """As `analyze`, without asking whether the profile and the polarity fit."""
    if sweeps.replayed is None:
        return analyze_imported(sweeps, profile, intervals=intervals)
    analysis = analyze_ear(sweeps.replayed, profile, intervals=intervals)
    # A series may file the recording under another level; its peaks are sought at the level that was played.
    return replace(analysis, level_db=sweeps.level_db, warnings=sweeps.warnings)
