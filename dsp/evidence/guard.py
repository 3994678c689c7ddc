"""Watch for the earphone's own signal in the EEG, which follows the draws as a response does.

No brainstem responds until after the stimulus, so whatever follows the draws before then is pick-up, or the
cochlea's microphonic.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np

from dsp.evidence.martingale import Evidence, interval_tables
from dsp.evidence.prior import NO_ADAPTATION, Family, Prior
from dsp.evidence.search import SAMPLE_TIME_MS, Search, span_of
from dsp.evidence.template import FlatPrior, NoiseModel, TemplateModel
from dsp.loops import loops
from dsp.types import Flags, Floats, Ints

_STIMULUS, _RESPONSE = span_of(-6, 2), span_of(5, 12)
"""The first ends where the prior's responses begin."""
FALSE_ALARMS = 0.005
"""`EvidenceGuard` ever suspects at most this share of the deaf ears that have no pick-up."""
_SUSPECT_LOG_ODDS, _PLAIN_LOG_ODDS = -math.log(FALSE_ALARMS), math.log(1e9)
_RESTART_FRAMES = 200


class PickUp(IntEnum):
    NONE = 0
    SUSPECTED = 1
    """No verdict may be given while this lasts."""
    PLAIN = 2


@dataclass(frozen=True)
class GuardModel:
    """What the guards know of the noise. The ears share it."""

    decorrelate: Floats
    templates: TemplateModel

    @classmethod
    def fitted(cls, noise: NoiseModel) -> "GuardModel":
        return cls(noise.whiten * noise.root[0, 0], TemplateModel(_pick_up_prior(), noise))


class ExcessGuard:
    """Judges by χ², whose scale is right only where the noise model is. Chain 1 has it."""

    _during = span_of(-6, 1)

    def __init__(self, n_positions: int) -> None:
        self._n_positions = n_positions
        self._contrast = np.zeros(_RESPONSE.stop)
        self._variance = np.full(_RESPONSE.stop, 1e-12)

    def add(
        self, model: GuardModel, columns: Floats, precisions: Floats, positions: Ints, scored: Flags
    ) -> None:
        _add_contrasts(columns, positions, scored, self._n_positions, self._contrast, self._variance)

    def pick_up(self, model: GuardModel) -> PickUp:
        suspicion = self._suspicion(model)
        # A large true response spills a little into the stimulus's window.
        if suspicion and self._excess(model, self._during) - 1 > (self._excess(model, _RESPONSE) - 1) / 2:
            return PickUp(suspicion)
        return PickUp.NONE

    def _suspicion(self, model: GuardModel) -> int:
        excess = self._excess(model, self._during)
        return (excess > 2) + (excess > 6)

    def _excess(self, model: GuardModel, span: slice) -> float:
        """χ² per degree of freedom of a stretch of contrast: about 1 unless something follows the draws."""
        n = span.stop - span.start
        white = model.decorrelate[:n, :n].dot(self._contrast[span])
        return float(white.dot(white) / self._variance[span].sum())


class EvidenceGuard(ExcessGuard):
    """Judges by the evidence that decides a PASS, turned on the stimulus's window: any noise obeys its bound.

    Pick-up may begin when a lead is moved, after the evidence against it has piled up. So a stake of 1 is
    put in a little at a time, and the odds are the sum of what each part has grown to. With the parts still
    to come that is a martingale from 1, as before.
    """

    _during = _STIMULUS

    def __init__(self, n_positions: int) -> None:
        super().__init__(n_positions)
        evidence = Evidence(_STIMULUS, interval_tables((NO_ADAPTATION,), n_positions, slot_ms=1e3))
        self._search = Search(evidence, renew_at=1.05)
        self._frames = 0
        self.log_odds = self.log_peak = -math.inf

    def add(
        self, model: GuardModel, columns: Floats, precisions: Floats, positions: Ints, scored: Flags
    ) -> None:
        super().add(model, columns, precisions, positions, scored)
        evidence, age = self._search.evidence, _RESTART_FRAMES + self._frames
        belief, before = self._search.belief(model.templates), evidence.log_value
        evidence.add(columns, precisions, positions, scored, belief.templates)
        log_stake = math.log(_RESTART_FRAMES / (age * (age + 1)))
        staked = max(self.log_odds, log_stake) + math.log1p(math.exp(-abs(self.log_odds - log_stake)))
        self.log_odds = staked + evidence.log_value - before
        if self.log_odds > self.log_peak:
            self.log_peak = self.log_odds
        self._frames += 1

    def _suspicion(self, model: GuardModel) -> int:
        return (self.log_peak > _SUSPECT_LOG_ODDS) + (self.log_peak > _PLAIN_LOG_ODDS)


@cache
def _pick_up_prior() -> FlatPrior:
    """Any waveform of any size, largest where a chirp is: rough like it, or smooth like its envelope."""
    time_ms = SAMPLE_TIME_MS[_STIMULUS]
    smooth = np.exp(-0.5 * ((time_ms[:, None] - time_ms) / 0.4) ** 2)
    rest = np.interp(time_ms, [-6, -2.5], [0.3, 1])[:, None] * np.hstack(
        [0.3 * np.eye(len(smooth)), 0.55 * smooth]
    )
    nothing = np.zeros((1, len(time_ms)))
    family = Family(1.0, nothing, (1.0,) * 7, (1.0,) * 7, rests_uv=(0.03, 0.06, 0.12, 0.25, 0.5, 1.0, 2.0))
    return FlatPrior(Prior((family,), rest), np.eye(len(time_ms)))


@loops
def _add_contrasts(
    columns: Floats, positions: Ints, scored: Flags, n_positions: int, contrast: Floats, variance: Floats
) -> None:
    """At each latency, add the drawn position's value less the mean position's, and the variance of that."""
    for i in range(len(positions)):
        if not scored[i]:
            continue
        row, total, squares = columns[:, i], 0.0, 0.0
        at_draw, at_last = row[positions[i] :], row[n_positions - 1 :]
        for t in range(n_positions - 1):
            total += row[t]
            squares += row[t] * row[t]
        for t in range(len(contrast)):
            first, last = row[t], at_last[t]
            mean = (total + last) / n_positions
            contrast[t] += at_draw[t] - mean
            variance[t] += (squares + last * last) / n_positions - mean * mean
            total += last - first
            squares += last * last - first * first
