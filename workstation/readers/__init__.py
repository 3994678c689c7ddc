"""Read sweeps from a box's recordings and from other people's files."""

from workstation.readers.loading import from_array, load, load_levels
from workstation.readers.options import ReadOptions
from workstation.readers.sweeps import Sweeps

__all__ = ["ReadOptions", "Sweeps", "from_array", "load", "load_levels"]
