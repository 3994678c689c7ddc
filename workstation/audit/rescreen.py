"""Screen a recording's EEG again, against draws that were never played, by the box's own decision code.

A recording stops at its verdict, as a rule long before a deaf ear's would. To stop there too would count
too few false passes, and only the quickest true ones. So the EEG is begun again whenever it runs out, and
every ear runs to a verdict of its own. The draws never repeat, so the bound must hold all the same.
"""

import math
from dataclasses import dataclass

import numpy as np

from device.exam.chains import chain_numbered
from device.exam.screening.decider import Decider
from device.exam.screening.ear import EarTest
from device.exam.states import EarEvent
from device.exam.views import State
from device.recording.results import Reason
from dsp.stimulus import waveform
from dsp.stream.frames import FRAME_S
from dsp.stream.front import SWEEP_TIME_MS, SlotBatch
from dsp.stream.onsets import Slots
from dsp.stream.schedule import Schedule
from dsp.stream.sorting import sort_sweeps
from hal.interface import SOUND_RATE_HZ
from workstation.audit.background import Background
from workstation.audit.response import KnownResponse

_NO_PHASE_CORRECTION = np.eye(len(SWEEP_TIME_MS))
"""It only moves the waveform that is shown."""


@dataclass(frozen=True)
class Draw:
    """What became of one ear."""

    reason: Reason
    seconds: float
    log_peak: float
    """The highest evidence. The ear would have passed at any α that this reaches, but for gate and guard."""
    log_peak_first_time: float
    """The same, before any of the EEG was used again."""
    reused: bool


def rescreen(background: Background, key: bytes, response: KnownResponse | None = None) -> list[Draw]:
    """Both ears at once, with perfect wiring. Neither responds, unless `response` is added."""
    setup, slots_uv = background.setup, background.slots_uv
    protocol, stimulus = setup.protocol, setup.protocol.stimulus
    shape = waveform(stimulus.kind, SOUND_RATE_HZ)
    schedule = Schedule(key, shape, SOUND_RATE_HZ, stimulus.rate_hz, stimulus.jitter_ms)
    decider = Decider(setup, chain_numbered(setup.chain).screener.decision, schedule.n_positions)
    assert decider.detector
    active = {side: _begin(decider, background, schedule, side) for side in (0, 1)}
    draws, first_time, first, n_frames = {}, [0.0, 0.0], 0, 0
    while active:
        n_frames += 1
        end = math.floor(n_frames * FRAME_S / schedule.slot_s)
        eeg_uv = slots_uv[np.arange(first, end) % len(slots_uv)].astype(np.float64)
        if response:
            eeg_uv += response.in_slots(schedule, first, *eeg_uv.shape)
        batch = SlotBatch(_confirmed(schedule, first, end - first), eeg_uv, np.abs(eeg_uv).max(axis=1))
        wanted = np.array([float(side in active) for side in (0, 1)])
        decider.take(batch, sort_sweeps(batch, wanted, protocol.filter.reject_uv), active)
        first, reused = end, end > len(slots_uv)
        for side, ear in list(active.items()):
            ear.seconds, log_peak = n_frames * FRAME_S, decider.detector.ears[side].log_peak
            if not reused:
                first_time[side] = log_peak
            if reason := _look(decider, side, ear, ear.seconds + FRAME_S > protocol.decision.max_seconds):
                draws[side] = Draw(reason, ear.seconds, log_peak, first_time[side], reused)
                schedule.silence(side, end)
                del active[side]
    return [draws[0], draws[1]]


def _begin(decider: Decider, background: Background, schedule: Schedule, side: int) -> EarTest:
    ear = EarTest(background.setup.protocol, decider.new_average(), _NO_PHASE_CORRECTION, 0.0, keep=False)
    ear.on(EarEvent.TURN_CAME)
    ear.on(EarEvent.STIMULUS_FOUND)
    schedule.play(side, 0)
    return ear


def _confirmed(schedule: Schedule, first: int, n_slots: int) -> Slots:
    """Slots whose stimuli the loop-back found, at the height 1."""
    trusted, gains = np.ones(n_slots, np.bool_), np.ones((n_slots, 2, 2))
    return Slots(first, *schedule.draws(first, n_slots), np.zeros(n_slots), 0.0, trusted, gains)


def _look(decider: Decider, side: int, ear: EarTest, out_of_time: bool) -> Reason | None:
    reason = decider.look(side, ear, out_of_time)
    if ear.state is State.AVERAGING:
        return reason
    return Reason.TOO_NOISY if out_of_time else None  # as on the box, no verdict while the baby is restless
