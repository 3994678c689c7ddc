"""What is analysed: the true replicates of one condition."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from dsp.types import Floats, Ints

if TYPE_CHECKING:
    from device.exam.views import EarReview
    from device.recording.results import Ear, EarResult, Setup


@dataclass(frozen=True, eq=False)
class ReplayedEar:
    """One ear of a box's recording, as the box's own chain saw it."""

    ear: "Ear"
    setup: "Setup"
    result: "EarResult"
    review: "EarReview | None"
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Sweeps:
    """Responses to one stimulus at one level, on a common time axis."""

    uv: NDArray[np.float32]
    """Shape (rows, samples), finite and read-only. Readers do not filter."""
    rate_hz: float
    start_ms: float = 0.0
    """Latency of the first sample."""
    counts: Ints | None = None
    """How many sweeps each row is the mean of. None for single sweeps."""
    level_db: float | None = None
    ear: str | None = None
    stimulus: str | None = None
    simulated: bool = False
    kind: str = "array"
    """The format that was read."""
    notes: tuple[str, ...] = ()
    """What the reader chose or assumed."""
    warnings: tuple[str, ...] = ()
    """What looks wrong, and what was left out."""
    replayed: ReplayedEar | None = field(default=None, repr=False)
    """If this is a box's recording. It is analysed from this, and `uv` is for the denoisers."""
    frequency_hz: float | None = None
    """Of a tone. None for clicks, chirps and noise, and where the file does not say."""
    channel: str | None = None
    subject: str | None = None
    differences_uv: NDArray[np.float32] | None = field(default=None, repr=False)
    """Half the difference between the stimulus polarities, a row for each run, where the file has that
    beside its averages. It holds an average's noise, but also the cochlear microphonic and any artefact."""
    masked: bool = False
    """The level is a masker's, so the response shrinks as it rises."""

    @property
    def recorded(self) -> "EarResult | None":
        """The box's verdict, if this is one of its recordings."""
        return self.replayed.result if self.replayed else None

    @property
    def time_ms(self) -> Floats:
        return self.start_ms + np.arange(self.uv.shape[1]) * (1000.0 / self.rate_hz)

    @property
    def averaged(self) -> bool:
        return self.counts is not None

    @property
    def n_sweeps(self) -> int:
        return len(self.uv) if self.counts is None else int(self.counts.sum())
