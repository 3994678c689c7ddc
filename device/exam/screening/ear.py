"""The screening of one ear: its state, its average and its result."""

import math

import numpy as np

from device.exam.health import FaultTimer
from device.exam.screening.rule import EarStatistics, to_pass, to_refer
from device.exam.screening.states import EarEvent, after
from device.exam.views import EarProgress, EarReview, State
from device.recording.protocol import Protocol
from device.recording.results import EarResult, Outcome, Reason
from dsp.averaging import RunningAverage
from dsp.peaks import wave_v_ms
from dsp.stream.front import SAMPLES_PER_POSITION, SWEEP_RATE_HZ, SWEEP_TIME_MS, sweep_window
from dsp.types import Floats, Ints

FSP_WINDOW = sweep_window(6.5, 12)
SHOWN = sweep_window(-2, 16)
_HAPPENING = {Reason.RESPONSE: EarEvent.RESPONSE_FOUND, Reason.NO_RESPONSE: EarEvent.RESPONSE_ABSENT}
_TEST_NAME = {"evidence": "randomisation evidence", "fsp": "Fsp alone, with no false-pass bound"}


class EarTest:
    """`phase_correction` undoes the band-pass's phase. `keep` retains sweeps and figures for review."""

    def __init__(
        self, protocol: Protocol, n_scales: int, phase_correction: Floats, silence_s: float, keep: bool
    ) -> None:
        self._protocol = protocol
        self._phase_correction = phase_correction[:, SHOWN]
        self._kept: tuple[list[np.ndarray], list[tuple[float, ...]]] | None = ([], []) if keep else None
        self.average = RunningAverage(n_scales, len(SWEEP_TIME_MS), FSP_WINDOW)
        self.state = State.WAITING
        self.figures = EarStatistics()
        self.result: EarResult | None = None
        self.stimulus_patience = FaultTimer(silence_s)
        self.started_s = self.seconds = self._noisy_share = 0.0
        self.rejected = self.dropped = 0

    @property
    def active(self) -> bool:
        return self.result is None and self.state is not State.WAITING

    def on(self, happening: EarEvent) -> None:
        self.state = after(self.state, happening)

    def add(self, scales: Floats, weights: Floats, positions: Ints, halves: Ints, tally: list[int]) -> None:
        """Take a frame's slots, as `sort_sweeps` sorted them."""
        starts = positions * SAMPLES_PER_POSITION
        self.average.add(scales, weights, starts, halves)
        n_used, n_rejected, n_missing, n_spoilt = tally
        self.rejected += n_rejected
        self.dropped += n_missing + n_spoilt
        if n_used + n_rejected:
            self._noisy_share += 0.15 * (n_rejected / (n_used + n_rejected) - self._noisy_share)
        if self._noisy_share > 0.6:
            self.on(EarEvent.NOISE_ROSE)
        elif self._noisy_share < 0.3:
            self.on(EarEvent.NOISE_FELL)
        if self._kept is not None:
            used = halves >= 0
            columns = starts[used, None] + np.arange(len(SWEEP_TIME_MS))
            sweeps = np.take_along_axis(scales[used, : weights.shape[1]].sum(axis=1), columns, axis=1)
            self._kept[0].append((sweeps @ self._phase_correction).astype(np.float32))

    def look(self, figures: EarStatistics) -> None:
        self.figures = figures
        if self._kept is not None:
            values = (self.seconds, figures.sweeps, self._log10_evidence, self._fsp, self._residual_nv)
            self._kept[1].append(tuple(math.nan if value is None else value for value in values))

    def end(self, reason: Reason) -> None:
        """Finish the ear, if its state allows that ending."""
        self.on(_HAPPENING.get(reason, EarEvent.FAULT))
        if self.result is not None or self.state not in (State.PASS, State.REFER, State.INCOMPLETE):
            return
        decision, quality = self._protocol.decision, self.figures.quality
        latency_ms = None
        if self.state is State.PASS and quality is not None:
            level_db = self._protocol.stimulus.level_db_nhl
            latency_ms = wave_v_ms(
                self._waveform(), SWEEP_TIME_MS[SHOWN], quality.residual_uv, level_db=level_db
            )
        self.result = EarResult(
            outcome=Outcome(self.state),
            reason=reason,
            sweeps=self.figures.sweeps,
            seconds=round(self.seconds, 3),
            fsp=self._fsp,
            residual_nv=self._residual_nv,
            wave_v_ms=latency_ms,
            fmp=quality.fmp if quality else None,
            log10_evidence=self._log10_evidence,
            test=_TEST_NAME[decision.rule],
            false_pass_bound=decision.alpha if decision.rule == "evidence" else None,
            rejected=self.rejected,
            dropped=self.dropped,
        )

    def progress(self) -> EarProgress:
        decision = self._protocol.decision
        return EarProgress(
            state=self.state,
            sweeps=self.figures.sweeps,
            fsp=self._fsp,
            residual_nv=self._residual_nv,
            log10_evidence=self._log10_evidence,
            to_pass=min(1.0, to_pass(decision, self.figures)),
            to_refer=min(1.0, to_refer(decision, self.figures)),
            time_ms=SWEEP_TIME_MS[SHOWN],
            average_uv=self._waveform(),
            result=self.result,
            noise_uv=np.array([0.5, -0.5]) @ self.average.halves() @ self._phase_correction,
        )

    def review(self) -> EarReview:
        sweeps, history = self._kept or ([], [])
        time_ms = SWEEP_TIME_MS[SHOWN]
        sweeps[:] = [np.concatenate([np.empty((0, len(time_ms)), np.float32), *sweeps])]  # frees the pieces
        return EarReview(
            rate_hz=SWEEP_RATE_HZ,
            time_ms=time_ms,
            average_uv=self._waveform(),
            halves_uv=self.average.halves() @ self._phase_correction,
            sweeps_uv=sweeps[0],
            history=np.array(history).reshape(-1, 5),
        )

    def _waveform(self) -> Floats:
        return self.average.average() @ self._phase_correction

    @property
    def _fsp(self) -> float | None:
        return self.figures.quality.fsp if self.figures.quality else None

    @property
    def _residual_nv(self) -> float | None:
        return 1000 * self.figures.quality.residual_uv if self.figures.quality else None

    @property
    def _log10_evidence(self) -> float | None:
        return None if self.figures.log_evidence is None else self.figures.log_evidence / math.log(10)
