"""The steady-state examination: one ear after the other, each for the protocol's whole duration.

It measures and never detects: an ear ends MONITORED or INCOMPLETE.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from device.exam.loop import SWITCH_S, Examination, Tables, conditioning
from device.exam.states import EarEvent
from device.exam.steady_state.ear import TREND_ROW, TREND_TABLE, EarMonitor
from device.exam.wiring import right_weight
from device.recording.protocol import Protocol
from device.recording.results import EARS, Reason, Setup
from dsp.denoise.steady_state import EPOCH_CYCLES
from dsp.steady_state.front import SteadyFront
from dsp.steady_state.tone import ToneMeasurement, TonePlayer
from dsp.stream.frames import FRAME_S, Frame, Framer
from dsp.types import Floats
from hal.interface import SOUND_RATE_HZ
from wavefive_base.errors import InputError

_OUTPUT_LATENCY_S = 0.5
"""Allowed for before the next ear's samples count."""
_LEVEL_TOLERANCE_DB, _SWAP_TOLERANCE_DB, _SILENT_DB = 3.0, 1.0, -20.0
_LOWEST_RATE_HZ = 15
_CLEAR_OF_MAINS_HZ = 2
_START_UP_S = 1.5


class SteadyStateMonitor(Examination):
    def __init__(self, setup: Setup, is_flat: Callable[[Floats], bool], *, keep: bool = False) -> None:
        check_protocol(setup.protocol)
        stimulus, calibration = setup.protocol.stimulus, setup.calibration
        left, right = setup.half_spans()
        self._player = TonePlayer(stimulus.rate_hz, stimulus.carrier_hz, (left, right), SOUND_RATE_HZ)
        loopback_uv = [calibration.left.loopback_uv, calibration.right.loopback_uv]
        self._expected_counts = np.outer((left, right), loopback_uv) / setup.amplifier.loopback_uv_per_count
        """Row: the ear played to. Column: the earphone that the current flows in."""
        self._right_weight = right_weight(calibration)
        settings, reject_uv = replace(conditioning(setup), is_flat=is_flat), setup.protocol.filter.reject_uv
        self._front, spare = (
            SteadyFront(settings, stimulus.rate_hz, stimulus.carrier_hz, reject_uv, calibration.delay_ms)
            for _ in range(2)
        )
        # Run the kernels once on a spare front end, so that acquisition never waits for them.
        for frame in Framer(spare.frame_samples).process(0, np.zeros((spare.frame_samples, 2), np.int32)):
            spare.take(frame)
        self._ears = {ear: EarMonitor(setup.protocol, EARS.index(ear), keep) for ear in setup.ears}
        super().__init__(setup, self._player.render, self._front.conditioner, self._ears)
        self._sound_frames = 0.0
        self._player.play(EARS.index(setup.ears[0]), 0)

    def _clock_ratio(self) -> float | None:
        return self._front.clock.ratio if self._front.clock.found else None

    @property
    def _current(self) -> EarMonitor | None:
        return next((ear for ear in self._ears.values() if ear.result is None), None)

    def _step(self, frame: Frame) -> Tables:
        ear = self._current
        assert ear is not None
        self._sound_frames += FRAME_S * SOUND_RATE_HZ / self._front.clock.ratio
        if not frame.separate:
            self._right_weight = 1.0
        tone, spoilt = self._front.take(frame, self._right_weight)
        waiting = self._seconds <= ear.started_s
        heard = not waiting and abs(self._level_db(tone, ear.side, ear.side)) < _LEVEL_TOLERANCE_DB
        pieces = self._front.cut(tone if heard else None)
        fault = self._health.check(spoilt)
        rows = []
        if not waiting:
            ear.seconds = self._seconds - ear.started_s
            ear.on(EarEvent.TURN_CAME)
            if not heard:
                ear.on(EarEvent.STIMULUS_LOST)
            rows = ear.add(pieces, self._seconds)
        if fault:
            for each in self._ears.values():
                each.end(fault)
        elif not waiting and ear.silence.spend(not heard):
            self._hand_over(ear, self._stimulus_fault(tone, ear.side))
        elif self._out_of_time(ear):
            self._hand_over(ear, self._ending(ear, tone))
        return [(TREND_TABLE, np.array(rows, TREND_ROW))] if rows else []

    def _level_db(self, tone: ToneMeasurement | None, side: int, earphone: int) -> float:
        if tone is None:
            return -np.inf
        expected = self._expected_counts[side, earphone] * (self._right_weight if earphone else 1)
        return float(20 * np.log10(tone.half_span / expected))

    def _stimulus_fault(self, tone: ToneMeasurement | None, side: int) -> Reason:
        if self._level_db(self._front.tone_in_eeg(), side, side) > -_LEVEL_TOLERANCE_DB and tone is None:
            return Reason.CHANNELS_SWAPPED
        level_db = self._level_db(tone, side, side)
        if level_db < _SILENT_DB or abs(level_db) < _LEVEL_TOLERANCE_DB:
            return self._health.doubt or Reason.NO_STIMULUS
        if abs(self._level_db(tone, side, 1 - side)) < _SWAP_TOLERANCE_DB:
            return Reason.CHANNELS_SWAPPED
        return Reason.WRONG_LEVEL

    def _ending(self, ear: EarMonitor, tone: ToneMeasurement | None) -> Reason:
        """When the time is up."""
        if self._health.doubt:
            return self._health.doubt
        if ear.silence.used_s > 2 * FRAME_S:
            return self._stimulus_fault(tone, ear.side)
        return Reason.MONITORED if ear.reading else ear.why_unread()

    def _hand_over(self, ear: EarMonitor, reason: Reason) -> None:
        ear.end(reason)
        switch_frame = self._sound_frames + SWITCH_S * SOUND_RATE_HZ
        self._player.silence(ear.side, switch_frame)
        if (following := self._current) is not None:
            self._player.play(following.side, switch_frame)
            following.started_s = self._seconds + SWITCH_S + _OUTPUT_LATENCY_S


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
