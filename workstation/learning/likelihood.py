"""How likely many ears' summaries are under many responses at once."""

from typing import NamedTuple

import numpy as np

from dsp.types import Floats
from workstation.learning.summary import Baby

EARS_AT_ONCE = 128


class Ears(NamedTuple):
    """Summaries stacked, an ear in each row."""

    view: Floats
    spread: Floats
    contrasts: Floats
    precisions: Floats
    older: Floats
    """Weeks above the mean age, or 0 if that is unknown."""


def stacked(babies: list[Baby], mean_weeks: float | None = None) -> list[Ears]:
    """Their ears in order, in lots that bound the memory of a fit."""
    rows = [
        (
            ear.view,
            ear.spread,
            ear.contrasts,
            ear.precisions,
            weeks - mean_weeks if weeks and mean_weeks else 0.0,
        )
        for ears, weeks in babies
        for ear in ears
    ]
    lots = (rows[first : first + EARS_AT_ONCE] for first in range(0, len(rows), EARS_AT_ONCE))
    return [Ears(*map(np.array, zip(*lot, strict=True))) for lot in lots]


class Likelihood:
    """`log` is (ears, sizes, responses), against no response, with the smooth rest integrated out."""

    def __init__(
        self, ears: Ears, responses: Floats, sizes: np.ndarray, rests: np.ndarray, adaptation: int
    ) -> None:
        self.seen = responses.astype(np.float32) @ ears.view
        self.squares = self.seen**2
        self.contrast = ears.contrasts[:, adaptation, None]
        self.precision = ears.precisions[:, adaptation, None, None]
        self.rest = (rests**2).astype(np.float32)[:, None] * ears.spread[:, None]
        self.discount = 1 / (1 + self.precision * self.rest)
        sizes = sizes.astype(np.float32)[:, None]
        self.log = (sizes * self.discount * self.contrast) @ self.seen.mT
        self.log -= (0.5 * sizes**2 * self.precision * self.discount) @ self.squares.mT
        of_rest = self.contrast**2 * self.discount * self.rest + np.log(self.discount)
        self.log += 0.5 * of_rest.sum(axis=2, keepdims=True)
