"""Play the default chirp train and measure it in the loop-back, for the calibration and the doctor."""

import math
import os
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from device.calibration import sound
from device.exam.wiring import (
    LEAK_DB,
    RATIO_TOLERANCE_DB,
    SUMMED_RATIO,
    WiringWatch,
    is_summed_ratio,
    right_weight,
)
from device.recording.calibration import Calibration
from device.recording.protocol import Filter, Stimulus
from device.recording.results import EARS, Ear, Reason
from dsp.stimulus import waveform
from dsp.stream.conditioning import Conditioning
from dsp.stream.frames import Frame, Framer
from dsp.stream.front import FrontEnd
from dsp.stream.onsets import OWN, Slots
from dsp.stream.routing import Routing, RoutingMeter
from dsp.stream.schedule import Player, Schedule
from hal.interface import SOUND_RATE_HZ, Check, Rig, SampleBlock

_CHECK_SECONDS = 4.0
_CALIBRATION_LEAK_DB = LEAK_DB - 2
"""Stricter than a screening, so that a box that was calibrated goes on to screen."""
_SEPARATE_RATIO_RANGE = (0.2, 5.0)
_LEAK_CAUSES = (
    "Look for a mono adapter or mixer setting, a plug that is not fully in, or a poor shared return"
)
_ADVICE = {
    Reason.WIRING: f"one channel reaches the other earphone. {_LEAK_CAUSES}",
    Reason.CHANNELS_SWAPPED: "left and right are swapped, at the plug or at the loop-back inputs",
    Reason.CALIBRATION: "the calibration looks as if it was made through a leak: run `wavefive calibrate`",
    Reason.NO_STIMULUS: "no current shows on the {ear} loop-back. Check that earphone and its sense leads",
    Reason.WRONG_LEVEL: "the {ear} level is not as calibrated. Check the volume, or run `wavefive calibrate`",
}


@dataclass(frozen=True)
class Survey:
    """What the loop-back shows of the wiring, with no calibration to compare it with."""

    problem: str | None
    low_band_uv: tuple[float, float] = (0.0, 0.0)
    """For a digital value of 1, left and right."""
    detail: str = ""


def measure_loopback(rig: Rig, ear: Ear, half_span: float, seconds: float) -> float | None:
    """The loop-back's µV per digital unit, or None if the stimulus was not found there."""
    side = EARS.index(ear)
    with closing(_play(rig, _schedule((side,)), (half_span, half_span), seconds)) as frames:
        gains = np.concatenate([[], *(slots.gains[:, OWN, side] for _, slots in frames if slots)])
    gains = gains[np.isfinite(gains)]
    return (
        float(gains.mean()) * rig.amplifier.info.loopback_uv_per_count / half_span
        if len(gains) >= 16
        else None
    )


def survey_wiring(rig: Rig, half_span: float, seconds: float) -> Survey:
    """Play to both earphones, and see whether each channel keeps to its own."""
    schedule, info = _schedule((0, 1)), rig.amplifier.info
    meter, routing = RoutingMeter(schedule, info.rate_hz), None
    with closing(_play(rig, schedule, (half_span, half_span), seconds, SUMMED_RATIO)) as frames:
        for frame, slots in frames:
            meter.take(frame, slots)
            routing = (meter.measure() if meter.due else None) or routing
    if routing is None:
        return Survey("the earphones' current does not show on the loop-back")
    own = [0, 1] if routing.separate else [0, 0]
    heights, errors = routing.height[-1, [0, 1], own], routing.height_error[-1, [0, 1], own]
    if routing.separate and heights.max() < 0.2 * routing.rms[-1, [0, 1], [1, 0]].min():
        return Survey(_ADVICE[Reason.CHANNELS_SWAPPED])
    if (faint := heights < 10 * errors).any():
        return Survey(_ADVICE[Reason.NO_STIMULUS].format(ear=EARS[faint.argmax()]))
    left_uv, right_uv = (heights * info.loopback_uv_per_count / half_span).tolist()
    problem, detail = _judge_separate(routing) if routing.separate else _judge_summed(right_uv / left_uv)
    return Survey(problem, (left_uv, right_uv), detail)


def check_wiring(rig: Rig, calibration: Calibration | None) -> Check:
    """The check that a screening makes, in a few seconds. With no calibration, that of a calibration.

    It lets a level be out by a factor of two, so it does not show that the level is right.
    """
    if calibration is None:
        survey = survey_wiring(rig, sound.half_span(sound.LOOPBACK_DBFS), _CHECK_SECONDS)
        return Check("wiring", survey.problem is None, survey.problem or survey.detail)
    left, right = (calibration.half_span(Stimulus(), ear, or_less=True) for ear in EARS)
    schedule = _schedule((0, 1))
    watch = WiringWatch(schedule, (left, right), rig.amplifier.info, calibration)
    with closing(_play(rig, schedule, (left, right), _CHECK_SECONDS, right_weight(calibration))) as frames:
        for frame, slots in frames:
            watch.take(frame, slots)
    for ear, fault in zip(EARS, watch.finding.faults, strict=True):
        if fault:
            return Check("wiring", False, _ADVICE[fault].format(ear=ear))
    if watch.routing is None or not watch.finding.sound:
        return Check("wiring", False, "the loop-back is too faint or too noisy to show the wiring")
    kind = (
        "a loop-back for each ear" if watch.routing.separate else "a summed loop-back, which can miss a leak"
    )
    return Check("wiring", True, f"each channel reaches its own earphone, on {kind}")


def _judge_separate(routing: Routing) -> tuple[str | None, str]:
    """The problem, if there is one, and what was measured."""
    gains, errors = routing.rms[-1], routing.rms_error[-1]
    # A leak into the right channel is on that channel's scale, so it is compared with the right ear's own.
    leaks = np.maximum(gains, errors)[[1, 0], [0, 1]] / gains.diagonal()
    leak_db, ratio = 20 * math.log10(leaks.max()), gains[1, 1] / gains[0, 0]
    detail = f"the leak between the earphones is at most {leak_db:.0f} dB"
    if leak_db > _CALIBRATION_LEAK_DB:
        into = EARS[leaks.argmax()]
        return (
            f"the {into} earphone gets the other channel at {leak_db:.0f} dB, and the limit is "
            f"{_CALIBRATION_LEAK_DB:g} dB. {_LEAK_CAUSES}"
        ), detail
    if not _SEPARATE_RATIO_RANGE[0] < ratio < _SEPARATE_RATIO_RANGE[1]:
        return f"the right loop-back is {ratio:.2g} times the left. Check the sense resistors", detail
    return None, detail


def _judge_summed(ratio: float) -> tuple[str | None, str]:
    detail = f"the right loop-back is {ratio:.2f} of the left"
    if is_summed_ratio(ratio):
        return None, detail
    if is_summed_ratio(1 / ratio):
        return _ADVICE[Reason.CHANNELS_SWAPPED], detail
    return (
        f"{detail}, and a summed one must be within {RATIO_TOLERANCE_DB:g} dB of {SUMMED_RATIO:g}. "
        f"{_LEAK_CAUSES}. If the earphones are unlike, give each its own loop-back"
    ), detail


def _schedule(sides: tuple[int, ...]) -> Schedule:
    stimulus = Stimulus()
    shape = waveform(stimulus.kind, SOUND_RATE_HZ)
    schedule = Schedule(os.urandom(32), shape, SOUND_RATE_HZ, stimulus.rate_hz, stimulus.jitter_ms)
    for side in sides:
        schedule.play(side, 0)
    return schedule


def _play(
    rig: Rig, schedule: Schedule, half_spans: tuple[float, float], seconds: float, weight: float = 1.0
) -> Generator[tuple[Frame, Slots | None], None, None]:
    """Each frame that is recorded while the schedule plays. Closing it leaves silence."""
    filters, info = Filter(), rig.amplifier.info
    band_hz = (filters.highpass_hz, filters.lowpass_hz)
    settings = Conditioning(info.rate_hz, info.eeg_uv_per_count, info.clip_counts, band_hz, False)
    front = FrontEnd(schedule, settings, (1.0, 1.0), 0.0, weight)
    framer, samples = Framer(front.frame_samples), 0
    try:
        rig.sound.start(Player(schedule, half_spans).render)
        rig.amplifier.start()
        while samples < seconds * info.rate_hz:
            for block in rig.amplifier.read(0.25):
                if isinstance(block, SampleBlock):
                    samples = block.first_sample + len(block.counts)
                    for frame in framer.process(block.first_sample, block.channels()):
                        batch, _ = front.process(frame)
                        yield frame, batch.slots if batch else None
    finally:
        rig.sound.stop()
        rig.amplifier.stop()
