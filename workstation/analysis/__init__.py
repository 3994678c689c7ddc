"""Presence, peaks and thresholds, for imported sweeps and for a box's recordings."""

from dataclasses import replace

from workstation.analysis.analysis import Analysis
from workstation.analysis.imported import analyze_imported
from workstation.analysis.recorded import analyze_ear, worst
from workstation.analysis.series import Threshold, threshold_of
from workstation.readers import Sweeps

__all__ = ["Analysis", "Threshold", "analyze", "analyze_ear", "threshold_of", "worst"]


def analyze(sweeps: Sweeps, profile: str = "newborn", *, intervals: bool = True) -> Analysis:
    """Is there a response, and where are its waves? `intervals=False` skips the sub-averages."""
    if sweeps.replayed is None:
        return analyze_imported(sweeps, profile, intervals=intervals)
    analysis = analyze_ear(sweeps.replayed, profile, intervals=intervals)
    # A series may file the recording under another level; its peaks are sought at the level that was played.
    return replace(analysis, level_db=sweeps.level_db, warnings=sweeps.warnings)
