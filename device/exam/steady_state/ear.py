"""The monitoring of one ear: its sliding window, its readings and its result."""

from collections import deque

import numpy as np

from device.exam.ear import EarExam
from device.exam.states import EarEvent
from device.exam.views import EarProgress, EarReview
from device.recording.protocol import Protocol
from device.recording.results import EarResult, Outcome, Reason
from dsp.denoise.steady_state import EPOCH_CYCLES, EPOCH_POINTS, AmplitudeMonitor, Reading
from dsp.steady_state.front import Pieces
from dsp.types import Floats

TREND_TABLE = "trend"
TREND_ROW = np.dtype(
    [
        ("ear", "u1"),  # index into EARS
        ("seconds", "<f8"),  # from the recording's start to the window's end
        ("window_s", "<f4"),  # how far back the window reaches
        ("epochs", "<u2"),
        ("amplitude_uv", "<f4"),  # peak to peak, after CSTD
        ("average_uv", "<f4"),  # the same of the weighted average
        ("noise_uv", "<f4"),  # the same of noise alone
    ]
)

_READ_EVERY_S = 1.0


class EarMonitor(EarExam):
    """An epoch is the mean of the two-cycle pieces in `cycles_per_epoch` cycles."""

    def __init__(self, protocol: Protocol, side: int, keep: bool) -> None:
        super().__init__()
        self.side = side
        self._pieces_per_epoch = protocol.trend.cycles_per_epoch // EPOCH_CYCLES
        self._epoch_s = protocol.trend.cycles_per_epoch / protocol.stimulus.rate_hz
        self._epochs_per_reading = max(1, round(_READ_EVERY_S / self._epoch_s))
        self._points_per_s = EPOCH_POINTS * protocol.stimulus.rate_hz / EPOCH_CYCLES
        self._time_ms = np.arange(EPOCH_POINTS, dtype=np.float64) * (1000 / self._points_per_s)
        self._window = AmplitudeMonitor(protocol.trend.epochs)
        self._taken_s: deque[float] = deque(maxlen=protocol.trend.epochs)
        self._pieces: list[tuple[Floats, float]] = []
        self._kept_uv: list[Floats] | None = [] if keep else None
        self._epochs = self._rejected_pieces = self._dropped_pieces = 0
        self.reading: Reading | None = None

    def add(self, pieces: Pieces, now_s: float) -> list[tuple[float, ...]]:
        """Take a frame's pieces; return new rows of the trend."""
        self._rejected_pieces += pieces.rejected
        self._dropped_pieces += pieces.dropped
        if pieces.clean or pieces.rejected:
            self.on(EarEvent.STIMULUS_FOUND)
            self.on(EarEvent.NOISE_FELL if pieces.clean else EarEvent.NOISE_ROSE)
        due = False
        for piece in pieces.clean:
            self._pieces.append(piece)
            if len(self._pieces) == self._pieces_per_epoch:
                self._add_epoch(now_s)
                due |= (self._epochs - len(self._taken_s)) % self._epochs_per_reading == 0
        if not due or (reading := self._window.read()) is None:
            return []
        self.reading = reading
        window_s = now_s - self._taken_s[0] + self._epoch_s
        amplitudes_uv = reading.amplitude_uv, reading.average_amplitude_uv, reading.noise_amplitude_uv
        return [(self.side, now_s, window_s, reading.epochs, *amplitudes_uv)]

    def why_unread(self) -> Reason:
        """What kept the window from ever filling."""
        return Reason.TOO_NOISY if self._rejected_pieces >= self._dropped_pieces else Reason.GAPS

    def _result(self, outcome: Outcome, reason: Reason) -> EarResult:
        return EarResult(
            outcome=outcome,
            reason=reason,
            sweeps=self._epochs,
            seconds=round(self.seconds, 3),
            test="steady-state monitoring, with no verdict",
            rejected=self._rejected_pieces // self._pieces_per_epoch,
            dropped=self._dropped_pieces // self._pieces_per_epoch,
        )

    def progress(self) -> EarProgress:
        return EarProgress(
            state=self.state,
            sweeps=self._epochs,
            time_ms=self._time_ms,
            average_uv=self.reading.waveform_uv if self.reading else np.zeros(EPOCH_POINTS),
            result=self.result,
        )

    def review(self) -> EarReview:
        """Epochs stand in for sweeps. The halves are the earlier and the later epochs."""
        epochs_uv = np.array(self._kept_uv or []).reshape(-1, EPOCH_POINTS)
        parts = epochs_uv, *np.array_split(epochs_uv, 2)
        means_uv = np.array([part.sum(axis=0) / max(len(part), 1) for part in parts])
        return EarReview(
            rate_hz=self._points_per_s,
            time_ms=self._time_ms,
            average_uv=means_uv[0],
            halves_uv=means_uv[1:],
            sweeps_uv=epochs_uv.astype(np.float32),
            history=np.empty((0, 5)),
        )

    def _add_epoch(self, now_s: float) -> None:
        pieces_uv, variances = zip(*self._pieces, strict=True)
        self._pieces.clear()
        epoch_uv = np.mean(pieces_uv, axis=0)
        self._epochs += 1
        self._window.add(epoch_uv, float(np.mean(variances)))
        self._taken_s.append(now_s)
        if self._kept_uv is not None:
            self._kept_uv.append(epoch_uv)
