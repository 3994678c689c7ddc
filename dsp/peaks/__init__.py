"""Name waves I, III and V in an averaged response, after Jacquin et al. (2006). Needs only NumPy.

Noise has peaks too. Nothing here says that a response is present: ask only once a detector has said so.
"""

from dsp.peaks.naming import Peak, find_peaks, strongest_candidates, wave_v_ms
from dsp.peaks.norms import WAVES, Norms, Wave, norms_for

__all__ = ["WAVES", "Norms", "Peak", "Wave", "find_peaks", "norms_for", "strongest_candidates", "wave_v_ms"]
