"""The steady-state examination: one ear after the other, each for the protocol's whole duration.

Like a screening it has no I/O and no clock, and acts only at the ends of fixed frames, so a replay gives the
same trend. It measures and never detects: an ear ends MONITORED or INCOMPLETE.
"""

import numpy as np

from device.exam.health import Health
from device.exam.steady_state.ear import TREND_ROW, TREND_TABLE, EarMonitor
from device.exam.steady_state.front import SteadyFront
from device.exam.steady_state.tone import ToneMeasurement, TonePlayer
from device.exam.views import EarReview, Progress, State
from device.recording.protocol import Protocol
from device.recording.results import EARS, Ear, Reason, Result, Setup
from dsp.denoise.steady_state import EPOCH_CYCLES
from dsp.stream.frames import Frame, Framer
from dsp.stream.front import FRAME_S
from hal.interface import SOUND_RATE_HZ, Render, SampleBlock
from wavefive_base.errors import InputError

_SWITCH_S = 1.0
"""The tone changes ears this much after the decision to, because sound is rendered ahead."""
_OUTPUT_LATENCY_S = 0.5
"""Allowed for before the next ear's samples count."""
_LEVEL_TOLERANCE_DB, _SWAP_TOLERANCE_DB, _SILENT_DB = 3.0, 1.0, -20.0
_LOWEST_RATE_HZ = 15
_CLEAR_OF_MAINS_HZ = 2
_START_UP_S = 1.5


class SteadyStateMonitor:
    def __init__(self, setup: Setup, *, keep: bool = False) -> None:
        check_protocol(setup.protocol)
        stimulus, calibration = setup.protocol.stimulus, setup.calibration
        self._setup = setup
        left, right = (calibration.half_span(stimulus, ear) if ear in setup.ears else 0.0 for ear in EARS)
        self._player = TonePlayer(stimulus.rate_hz, stimulus.carrier_hz, (left, right))
        loopback_uv = [calibration.left.loopback_uv, calibration.right.loopback_uv]
        self._expected_counts = np.outer((left, right), loopback_uv) / setup.amplifier.loopback_uv_per_count
        """Row: the ear played to. Column: the earphone that the current flows in."""
        self._front = SteadyFront(setup)
        self._framer = Framer(self._front.frame_samples)
        self._health = Health()
        self._tracks = {ear: EarMonitor(setup.protocol, EARS.index(ear), keep) for ear in setup.ears}
        self._samples = self._lost_samples = self._gaps = 0
        self._sound_frames = 0.0
        self._player.play(EARS.index(setup.ears[0]), 0)
        self._compile()

    @property
    def render(self) -> Render:
        return self._player.render

    @property
    def done(self) -> bool:
        return self._current is None

    def feed(self, block: SampleBlock) -> list[tuple[str, np.ndarray]]:
        rows: list[tuple[float, ...]] = []
        if not self.done:
            for frame in self._framer.process(block.first_sample, block.counts, block.lead_off):
                rows += self._step(frame)
                if self.done:
                    break
        return [(TREND_TABLE, np.array(rows, TREND_ROW))] if rows else []

    def progress(self) -> Progress:
        mains_hz, mains_uv = self._front.mains.hum() if self._front.mains else (None, None)
        ears = {ear: track.progress() for ear, track in self._tracks.items()}
        return Progress(self._seconds, ears, self._lost_samples, self._gaps, mains_hz, mains_uv)

    def finish(self, ended: Reason | None) -> Result:
        for track in self._tracks.values():
            track.end(ended or Reason.STOPPED)
        clock = self._front.clock
        return Result(
            ears={ear: track.result for ear, track in self._tracks.items() if track.result},
            ended=ended,
            samples=self._samples,
            lost_samples=self._lost_samples,
            gaps=self._gaps,
            true_rate_hz=clock.ratio * self._setup.amplifier.rate_hz if clock.found else None,
        )

    def review(self) -> dict[Ear, EarReview]:
        return {ear: track.review() for ear, track in self._tracks.items()}

    @property
    def _seconds(self) -> float:
        return self._samples / self._setup.amplifier.rate_hz

    @property
    def _current(self) -> EarMonitor | None:
        return next((track for track in self._tracks.values() if track.result is None), None)

    def _compile(self) -> None:
        """Run the kernels once on a front end of their own, so that acquisition never waits for them."""
        size = self._front.frame_samples
        for frame in Framer(size).process(0, np.zeros((size, 2), np.int32)):
            SteadyFront(self._setup).take(frame)

    def _step(self, frame: Frame) -> list[tuple[float, ...]]:
        track = self._current
        assert track is not None
        self._samples += len(frame.counts)
        self._lost_samples += frame.lost_samples
        self._gaps += frame.gaps
        self._sound_frames += FRAME_S * SOUND_RATE_HZ / self._front.clock.ratio
        sighting, trouble = self._front.take(frame)
        waiting = self._seconds <= track.started_s
        heard = not waiting and abs(self._level_db(sighting, track.side, track.side)) < _LEVEL_TOLERANCE_DB
        pieces = self._front.cut(sighting if heard else None)
        fault = self._health.check(trouble)
        rows = []
        if not waiting:
            track.seconds = self._seconds - track.started_s
            if not heard or track.state is State.WAITING:
                track.state = State.LISTENING
            rows = track.add(pieces, self._seconds)
        if fault:
            for each in self._tracks.values():
                each.end(fault)
        elif not waiting and track.stimulus_patience.spend(not heard):
            self._hand_over(track, self._stimulus_fault(sighting, track.side))
        elif track.seconds + FRAME_S > self._setup.protocol.decision.max_seconds:
            self._hand_over(track, self._ending(track, sighting))
        return rows

    def _level_db(self, sighting: ToneMeasurement | None, side: int, earphone: int) -> float:
        if sighting is None:
            return -np.inf
        return float(20 * np.log10(sighting.half_span / self._expected_counts[side, earphone]))

    def _stimulus_fault(self, sighting: ToneMeasurement | None, side: int) -> Reason:
        if self._level_db(self._front.tone_in_eeg(), side, side) > -_LEVEL_TOLERANCE_DB and sighting is None:
            return Reason.CHANNELS_SWAPPED
        level_db = self._level_db(sighting, side, side)
        if level_db < _SILENT_DB or abs(level_db) < _LEVEL_TOLERANCE_DB:
            return self._health.doubt or Reason.NO_STIMULUS
        if abs(self._level_db(sighting, side, 1 - side)) < _SWAP_TOLERANCE_DB:
            return Reason.CHANNELS_SWAPPED
        return Reason.WRONG_LEVEL

    def _ending(self, track: EarMonitor, sighting: ToneMeasurement | None) -> Reason:
        """When the time is up."""
        if self._health.doubt:
            return self._health.doubt
        if track.stimulus_patience.used_s > 2 * FRAME_S:
            return self._stimulus_fault(sighting, track.side)
        return Reason.MONITORED if track.reading else track.why_unread()

    def _hand_over(self, track: EarMonitor, reason: Reason) -> None:
        track.end(reason)
        switch_frame = self._sound_frames + _SWITCH_S * SOUND_RATE_HZ
        self._player.silence(track.side, switch_frame)
        if (following := self._current) is not None:
            self._player.play(following.side, switch_frame)
            following.started_s = self._seconds + _SWITCH_S + _OUTPUT_LATENCY_S


def check_protocol(protocol: Protocol) -> None:
    """Refuse settings under which the trend would be empty, or would follow something else."""
    rate_hz, trend, filters = protocol.stimulus.rate_hz, protocol.trend, protocol.filter
    if rate_hz < _LOWEST_RATE_HZ:
        raise InputError(f"rate_hz = {rate_hz:g} must be at least {_LOWEST_RATE_HZ} for a modulated tone")
    for line_hz in (rate_hz, 2 * rate_hz):
        for mains_hz in (50, 60):
            if abs(line_hz - mains_hz * round(line_hz / mains_hz)) < _CLEAR_OF_MAINS_HZ:
                raise InputError(
                    f"rate_hz = {rate_hz:g} puts the response at {line_hz:g} Hz, within "
                    f"{_CLEAR_OF_MAINS_HZ} Hz of {mains_hz} Hz mains or a harmonic: try 40 or 83"
                )
    if filters.highpass_hz > rate_hz or filters.lowpass_hz < 2 * rate_hz:
        raise InputError(f"highpass_hz and lowpass_hz must let {rate_hz:g} to {2 * rate_hz:g} Hz through")
    if trend.cycles_per_epoch % EPOCH_CYCLES:
        raise InputError(f"cycles_per_epoch = {trend.cycles_per_epoch} must be even")
    needed_s = trend.epochs * trend.cycles_per_epoch / rate_hz + _START_UP_S
    if protocol.decision.max_seconds < needed_s:
        raise InputError(
            f"max_seconds = {protocol.decision.max_seconds:g} ends before the first reading, which takes "
            f"{needed_s:.1f} s: raise it, or lower epochs or cycles_per_epoch"
        )
