"""Both ears' evidence from one stream of EEG slots."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import toeplitz

from dsp.evidence.deadline import Deadline
from dsp.evidence.martingale import Evidence
from dsp.evidence.shapes import FAMILY_SHARES, Prior, prior
from dsp.evidence.template import TemplateModel
from dsp.evidence.whitening import Whitener
from dsp.stream.bandpass import BandPass
from dsp.stream.front import SAMPLES_PER_POSITION, SWEEP_TIME_MS
from dsp.stream.schedule import POSITIONS_PER_S
from dsp.types import Floats, Ints

_TIME_MS = SWEEP_TIME_MS[::SAMPLES_PER_POSITION]
# The template runs on past the response, because the high-pass gives it a tail.
_TEMPLATE, _STIMULUS, _RESPONSE = (
    slice(*np.searchsorted(_TIME_MS, span_ms).tolist()) for span_ms in ((1.25, 18), (-6, 1), (5, 12))
)
_LONGEST_REFIT_SLOTS = 768
_SAME_FAMILY = 0.95


@lru_cache(maxsize=4)
def _filtered_prior(rate_hz: int, highpass_hz: float, lowpass_hz: float) -> Prior:
    """The prior as it looks after the band-pass."""
    raw = prior(_TIME_MS[_TEMPLATE])
    frequency_hz = np.fft.rfftfreq(1024, 1 / POSITIONS_PER_S)
    kernel = np.fft.irfft(BandPass(rate_hz, highpass_hz, lowpass_hz).response(frequency_hz))
    n = len(raw.rest)
    filtering = toeplitz(kernel[:n], np.r_[kernel[0], kernel[:-n:-1]])
    return Prior(raw.shapes @ filtering.T, raw.rest)


class Detector:
    """The ears share the noise model. Each has its own draws, template and evidence."""

    def __init__(self, n_positions: int, rate_hz: int, band_hz: tuple[float, float], n_ears: int = 2) -> None:
        self._n_positions = n_positions
        self._prior = _filtered_prior(rate_hz, *band_hz)
        self._whitener = Whitener(len(_TIME_MS) + n_positions - 1)
        self._model = TemplateModel(self._prior, self._whitener.filter, n_positions)
        self._slots = self._refit_at = 0
        self.ears = [Evidence(len(_TIME_MS), n_positions) for _ in range(n_ears)]
        self._rows, self._precisions = np.empty((0, 0)), np.empty(0)
        self._likelihoods = [np.ones(len(FAMILY_SHARES))] * n_ears
        self._information = [0.0] * n_ears

    def listen(self, slots_uv: Floats, usable: NDArray[np.bool_]) -> None:
        """Take the next few slots, before any ear's draws are known."""
        slots_uv = slots_uv[:, ::SAMPLES_PER_POSITION]
        # The noise model is refitted after 1, 3, 9 ... times the first frame, then at a fixed interval.
        if self._slots == 0:
            self._whitener.process(slots_uv, usable)
        if self._slots >= self._refit_at:
            self._whitener.refit()
            self._model = TemplateModel(self._prior, self._whitener.filter, self._n_positions)
            self._refit_at = self._slots + min(2 * self._slots, _LONGEST_REFIT_SLOTS)
        self._slots += int(np.count_nonzero(usable))
        self._rows, self._precisions = self._whitener.process(slots_uv, usable)

    def score(
        self,
        ear: int,
        positions: Ints,
        scored: NDArray[np.bool_],
        heard: NDArray[np.bool_],
        deadline: Deadline | None = None,
    ) -> None:
        """Reveal one ear's draws for those slots.

        `scored` must not depend on these draws. `heard` may: it marks the stimuli that the loop-back
        confirmed, and only those count towards `detectability`.
        """
        evidence = self.ears[ear]
        # A baby's two ears are equally mature, as a rule, so each tells the other which family to expect.
        hint = FAMILY_SHARES * self._likelihoods[ear ^ 1]
        hint = _SAME_FAMILY / hint.sum() * hint + (1 - _SAME_FAMILY) * FAMILY_SHARES
        template, self._likelihoods[ear] = self._model.template(
            evidence.contrast[_TEMPLATE], evidence.precision, hint
        )
        if deadline is not None and deadline.near:
            template *= deadline.score_scale(
                evidence.log_value, evidence.precision * self._model.information(template)
            )
        evidence.add(self._rows, self._precisions, positions, scored, template, _TEMPLATE.start)
        self._information[ear] += float(self._precisions.dot(heard)) * self._model.unit_information

    def detectability(self, ear: int, response_uv: float) -> float:
        """How many standard deviations out of the noise a typical response of this size would stand."""
        return response_uv * self._information[ear] ** 0.5

    def pick_up(self, ear: int) -> tuple[float, float]:
        """How strongly the EEG follows the draws while the stimulus plays, and where a response belongs.

        Each is about 1 for noise. No brainstem responds in the first window: only pick-up raises it.
        """
        contrast, variance = self.ears[ear].contrast, self.ears[ear].contrast_variance
        during, later = (
            self._model.excess(contrast[span], variance[span]) for span in (_STIMULUS, _RESPONSE)
        )
        return during, later
