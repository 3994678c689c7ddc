"""Presence, peaks and thresholds, for imported sweeps and for a box's recordings."""

from workstation.analysis.analysis import Analysis
from workstation.analysis.either import analyze
from workstation.analysis.recorded import analyze_ear, worst
from workstation.analysis.series import Threshold, threshold_of
from workstation.analysis.study import Thresholds, series_threshold, thresholds

__all__ = [
    "Analysis",
    "Threshold",
    "Thresholds",
    "analyze",
    "analyze_ear",
    "series_threshold",
    "threshold_of",
    "thresholds",
    "worst",
]
