"""Both ears' evidence from one stream of EEG slots."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress

import numpy as np

from dsp.evidence.arithmetic import toeplitz
from dsp.evidence.deadline import Deadline
from dsp.evidence.guard import EvidenceGuard, ExcessGuard, GuardModel, PickUp
from dsp.evidence.martingale import Evidence, interval_tables
from dsp.evidence.prior import TIME_MS, Prior
from dsp.evidence.search import SAMPLE_TIME_MS, Search, span_of
from dsp.evidence.shapes import newborn_prior
from dsp.evidence.template import FlatPrior, NoiseModel, TemplateModel
from dsp.evidence.whitening import BandLevel, Whitener
from dsp.loops import loops
from dsp.stream.bandpass import BandPass
from dsp.stream.front import SAMPLES_PER_POSITION
from dsp.stream.schedule import POSITIONS_PER_S
from dsp.types import Flags, Floats, Ints

_END_MS = 18
_TEMPLATE = span_of(TIME_MS[0], _END_MS)
_LONGEST_REFIT_SLOTS = 768


@dataclass(frozen=True)
class DetectorParts:
    """What differs in the detector from one signal chain to the next."""

    prior: Callable[[], Prior] = newborn_prior
    """Its shapes also say how plain a typical response is, whatever other prior a detector is given."""
    guard: type[ExcessGuard] = EvidenceGuard
    renew_at: float = 1.015
    fade_ms: float = 2.5
    """The band-pass gives a response a tail. Cut off short, its end would be scored as if it were a wave."""
    measures_band: bool = True
    """Whether the noise model's level is corrected by the noise measured in the response's band."""
    blind_to_flips: bool = True
    """Whether templates leave out the latencies at which the EEG flips with the stimulus's polarity."""


@dataclass(frozen=True)
class Sweeping:
    """How the slots are laid out and filtered."""

    n_positions: int
    slot_ms: float
    rate_hz: int
    """Of the ADC."""
    band_hz: tuple[float, float]


@lru_cache(maxsize=4)
def band_pass_matrix(rate_hz: int, band_hz: tuple[float, float], fade_ms: float) -> Floats:
    """What the band-pass does to a response."""
    kernel = np.fft.irfft(BandPass(rate_hz, *band_hz).response(np.fft.rfftfreq(1024, 1 / POSITIONS_PER_S)))
    fade = np.interp(TIME_MS, [_END_MS - fade_ms, _END_MS], [1, 0])
    return fade[:, None] * toeplitz(kernel, len(TIME_MS))


@lru_cache(maxsize=4)
def _filtered(prior: Prior, rate_hz: int, band_hz: tuple[float, float], fade_ms: float) -> FlatPrior:
    return FlatPrior(prior, band_pass_matrix(rate_hz, band_hz, fade_ms))


class Detector:
    """The ears share the noise model. Each has its own draws, templates, evidence and guard."""

    def __init__(
        self, sweeping: Sweeping, parts: DetectorParts, prior: Prior | None = None, n_ears: int = 2
    ) -> None:
        self._n_positions = n_positions = sweeping.n_positions
        filtering = sweeping.rate_hz, sweeping.band_hz, parts.fade_ms
        self._prior = _filtered(prior or parts.prior(), *filtering)
        self._typical = _filtered(parts.prior(), *filtering)
        self._tables = interval_tables(self._prior.prior.adaptations, n_positions, sweeping.slot_ms)
        self._whitener = Whitener(len(SAMPLE_TIME_MS) + n_positions - 1, SAMPLES_PER_POSITION)
        self._uses_signs, self._level = parts.blind_to_flips, None
        if parts.measures_band:
            self._level = BandLevel(self._typical.shapes[1::128], _TEMPLATE.start, n_positions)
        self._fit()
        self._slots = self._refit_at = 0
        self.ears = [Evidence(_TEMPLATE, self._tables) for _ in range(n_ears)]
        self.guards = [parts.guard(n_positions) for _ in range(n_ears)]
        self._searches = [Search(evidence, parts.renew_at, parts.blind_to_flips) for evidence in self.ears]
        self._columns, self._precisions = np.empty((0, 0)), np.empty(0)
        self._information = [0.0] * n_ears

    def _fit(self) -> None:
        noise = NoiseModel.fitted(self._whitener.filter, self._n_positions)
        self._model = model = TemplateModel(self._prior, noise)
        self._guard_model = GuardModel.fitted(noise)
        # By the same arithmetic under any prior, so that a learnt one cannot move a REFER even by rounding.
        typical = model if self._typical is self._prior else TemplateModel(self._typical, noise)
        ranked = np.sort(typical.shape_information())
        self._unit_information = float(ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2
        """The squared detectability of a typical 1 µV response in one sweep of unit precision."""
        if self._level:
            self._level.expect(float(self._model.information(self._level.probes).sum()))

    def listen(self, slots_uv: Floats, usable: Flags) -> None:
        """Take the next few slots, before any ear's draws are known."""
        # The noise model is refitted after 1, 3, 9 ... times the first frame, then at a fixed interval.
        if self._slots == 0:
            self._whitener.process(slots_uv, usable)
        if self._slots >= self._refit_at:
            self._whitener.refit()
            self._fit()
            self._refit_at = self._slots + min(2 * self._slots, _LONGEST_REFIT_SLOTS)
        self._slots += sum(usable.tolist())
        self._columns, self._precisions = self._whitener.process(slots_uv, usable)
        if self._level:
            self._level.correct(self._columns, self._precisions)

    @property
    def whitened(self) -> tuple[Floats, Floats, Floats]:
        """The latest slots' rows and precisions, and the filter that made them."""
        return self._columns.T, self._precisions, self._whitener.filter

    def score(
        self,
        ear: int,
        positions: Ints,
        signs: Ints,
        scored: Flags,
        heard: Iterable[bool],
        deadline: Deadline | None = None,
    ) -> None:
        """Reveal one ear's draws for those slots: their positions and polarities.

        `scored` must not depend on these draws. `heard` may: it marks the stimuli that the loop-back
        confirmed, and only those count towards `detectability`.
        """
        evidence, columns, precisions, scale = self.ears[ear], self._columns, self._precisions, 1.0
        search = self._searches[ear]
        templates = search.belief(self._model, self._searches[ear ^ 1].latest).templates
        if deadline is not None and deadline.near:
            scale = deadline.score_scale(evidence.log_value, search.information(self._model))
        polarities = signs if self._uses_signs else None
        evidence.add(columns, precisions, positions, scored, templates, polarities, scale)
        self.guards[ear].add(self._guard_model, columns, precisions, positions, scored)
        self._information[ear] += sum(compress(precisions.tolist(), heard)) * self._unit_information

    def starts(self, ear: int, positions: Ints) -> Ints:
        """The samples at which the next draws' responses should begin, by this ear's adaptation."""
        belief = self._searches[ear].latest
        if belief is None:
            return positions * SAMPLES_PER_POSITION
        starts = np.empty(len(positions), np.int64)
        _delay(positions, self.ears[ear].last_position, belief.adaptation_shares, self._tables, starts)
        return starts

    def detectability(self, ear: int, response_uv: float) -> float:
        """How many standard deviations out of the noise a typical response of this size would stand."""
        return response_uv * self._information[ear] ** 0.5

    def pick_up(self, ear: int) -> PickUp:
        return self.guards[ear].pick_up(self._guard_model)


@loops
def _delay(positions: Ints, last: int, adaptation_shares: Floats, tables: Floats, starts: Ints) -> None:
    latest = tables.shape[2] // 2
    for i in range(len(positions)):
        step, last, lateness = latest + positions[i] - last, positions[i], 0.0
        for h in range(len(adaptation_shares)):
            lateness += adaptation_shares[h] * tables[1, h, step]
        starts[i] = round(SAMPLES_PER_POSITION * min(max(positions[i] + lateness, 0.0), float(latest)))
