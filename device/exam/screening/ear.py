"""The screening of one ear: its state, its average and its result."""

import math

import numpy as np

from device.exam.ear import EarExam
from device.exam.screening.forecast import Forecast
from device.exam.screening.rule import EarStatistics, to_pass, to_refer
from device.exam.states import EarEvent
from device.exam.views import EarProgress, EarReview, State
from device.recording.protocol import Protocol
from device.recording.results import EarResult, Outcome, Reason
from dsp.averaging import RunningAverage
from dsp.peaks import wave_v_ms
from dsp.stream.front import SWEEP_RATE_HZ, SWEEP_TIME_MS, sweep_window
from dsp.stream.sorting import Tally
from dsp.types import Floats, Ints

SHOWN = sweep_window(-2, 16)
_TEST_NAME = {"evidence": "randomisation evidence", "fsp": "Fsp alone, with no false-pass bound"}


class EarTest(EarExam):
    """`phase_correction` undoes the band-pass's phase. `keep` retains sweeps and figures for review."""

    def __init__(
        self,
        protocol: Protocol,
        average: RunningAverage,
        phase_correction: Floats,
        search_s: float,
        keep: bool,
    ) -> None:
        super().__init__(search_s)
        self._protocol = protocol
        self._phase_correction = phase_correction[:, SHOWN]
        self._kept: tuple[list[np.ndarray], list[tuple[float, ...]]] | None = ([], []) if keep else None
        self.average = average
        self.statistics = EarStatistics()
        self._forecast = Forecast(protocol.decision)
        self._noisy_share = 0.0
        self.rejected = self.dropped = 0

    def add(self, scales: Floats, weights: Floats, starts: Ints, halves: Ints, tally: Tally) -> None:
        """Take a frame's slots, as `sort_sweeps` sorted them. Each sweep begins at its column of `starts`."""
        self.average.add(scales, weights, starts, halves)
        self.rejected += tally.rejected
        self.dropped += tally.missing + tally.spoilt
        # The share rejected in about the last second. Two thresholds keep the state from flickering.
        if n_whole := tally.used + tally.rejected:
            self._noisy_share += 0.15 * (tally.rejected / n_whole - self._noisy_share)
        if self._noisy_share > 0.6:
            self.on(EarEvent.NOISE_ROSE)
        elif self._noisy_share < 0.3 and self.state is State.PAUSED:
            self.on(EarEvent.NOISE_FELL)
        if self._kept is not None:
            used = halves >= 0
            columns = starts[used, None] + np.arange(len(SWEEP_TIME_MS))
            sweeps = np.take_along_axis(scales[used, : weights.shape[1]].sum(axis=1), columns, axis=1)
            self._kept[0].append((sweeps @ self._phase_correction).astype(np.float32))

    def look(self, statistics: EarStatistics) -> None:
        self.statistics = statistics
        self._forecast.follow(self.seconds, statistics)
        if self._kept is not None:
            values = (self.seconds, statistics.sweeps, self._log10_evidence, self._fsp, self._residual_nv)
            self._kept[1].append(tuple(math.nan if value is None else value for value in values))

    def _result(self, outcome: Outcome, reason: Reason) -> EarResult:
        decision, quality = self._protocol.decision, self.statistics.quality
        latency_ms = None
        if outcome is Outcome.PASS and quality is not None:
            level_db = self._protocol.stimulus.level_db_nhl
            latency_ms = wave_v_ms(
                self._waveform(), SWEEP_TIME_MS[SHOWN], quality.residual_uv, level_db=level_db
            )
        return EarResult(
            outcome=outcome,
            reason=reason,
            sweeps=self.statistics.sweeps,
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
        measuring = self.state in (State.AVERAGING, State.PAUSED)
        return EarProgress(
            state=self.state,
            sweeps=self.statistics.sweeps,
            fsp=self._fsp,
            residual_nv=self._residual_nv,
            log10_evidence=self._log10_evidence,
            to_pass=min(1.0, to_pass(decision, self.statistics)),
            to_refer=min(1.0, to_refer(decision, self.statistics)),
            time_ms=SWEEP_TIME_MS[SHOWN],
            average_uv=self._waveform(),
            result=self.result,
            noise_uv=np.array([0.5, -0.5]) @ self.average.halves() @ self._phase_correction,
            seconds_left=self._forecast.seconds_left() if measuring else None,
            cannot_finish=measuring and self._forecast.cannot_finish,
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
        return self.statistics.quality.fsp if self.statistics.quality else None

    @property
    def _residual_nv(self) -> float | None:
        return 1000 * self.statistics.quality.residual_uv if self.statistics.quality else None

    @property
    def _log10_evidence(self) -> float | None:
        return None if self.statistics.log_evidence is None else self.statistics.log_evidence / math.log(10)
