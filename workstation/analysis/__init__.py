"""Presence, peaks and thresholds, for imported sweeps and for a box's recordings."""

from workstation.analysis.imported import analyze
from workstation.analysis.recorded import analyze_ear, analyze_recording, is_recording_path, worst
from workstation.analysis.results import Analysis, Traces
from workstation.analysis.series import Threshold, threshold_of

__all__ = [
    "Analysis",
    "Threshold",
    "Traces",
    "analyze",
    "analyze_ear",
    "analyze_recording",
    "is_recording_path",
    "threshold_of",
    "worst",
]
