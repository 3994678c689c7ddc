"""The search for one waveform that follows the draws: its evidence, and what is believed of it so far."""

import numpy as np

from dsp.evidence.martingale import Evidence
from dsp.evidence.template import Belief, TemplateModel
from dsp.stream.front import SAMPLES_PER_POSITION, SWEEP_TIME_MS

SAMPLE_TIME_MS = SWEEP_TIME_MS[::SAMPLES_PER_POSITION]
"""The latencies of a whitened sweep, which has one sample for each position."""


def span_of(from_ms: float, to_ms: float) -> slice:
    return slice(*np.searchsorted(SAMPLE_TIME_MS, (from_ms, to_ms)).tolist())


class Search:
    """The belief is renewed once the precision is `renew_at` times what it was: sooner, it hardly moves."""

    def __init__(self, evidence: Evidence, renew_at: float, blind_to_flips: bool = False) -> None:
        self.evidence = evidence
        self.latest: Belief | None = None
        self._renew_at, self._due, self._blind_to_flips = renew_at, 0.0, blind_to_flips
        self._measured_by: TemplateModel | None = None
        self._information = 0.0

    def belief(self, model: TemplateModel, other: Belief | None = None) -> Belief:
        """`other` is what is believed of the other ear."""
        evidence, precision = self.evidence, self.evidence.precisions.item(0)
        if self.latest is None or precision >= self._due:
            shares = model.prior.shares_beside(other)
            self.latest = model.believe(evidence.contrasts, evidence.precisions, shares)
            if self._blind_to_flips and (clear := model.clear_of(evidence.flips, precision)) is not None:
                self.latest = self.latest._replace(templates=self.latest.templates * clear)
            self._due, self._measured_by = self._renew_at * precision, None
        return self.latest

    def information(self, model: TemplateModel) -> float:
        """The squared detectability of the latest belief's mean response, in the sweeps so far."""
        if self.latest and model is not self._measured_by:
            self._information = float(model.information(self.latest.templates.sum(axis=0)))
            self._measured_by = model
        return self._information * self.evidence.precisions.item(0)
