"""Read sweeps from a box's recordings and from other people's files."""

from workstation.readers.loading import from_array, load, load_conditions, load_levels
from workstation.readers.options import ReadOptions
from workstation.readers.series import Series, Study, load_series
from workstation.readers.sweeps import Sweeps

__all__ = [
    "ReadOptions",
    "Series",
    "Study",
    "Sweeps",
    "from_array",
    "load",
    "load_conditions",
    "load_levels",
    "load_series",
]
