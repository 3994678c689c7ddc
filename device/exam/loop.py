"""The frame loop that every examination runs: sample blocks in, a result for each ear out.

It has no I/O and no clock. Everything happens at the ends of fixed frames of samples, and follows from the
set-up and the samples alone. So a replay, or any other chunking of the stream, gives the same result.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from device.exam.ear import EarExam
from device.exam.health import Health
from device.exam.views import EarReview, Progress
from device.recording.results import Ear, Reason, Result, Setup
from dsp.stream.conditioning import Conditioner, Conditioning
from dsp.stream.frames import FRAME_S, Frame, Framer
from hal.interface import Render, SampleBlock

SWITCH_S = 1.0
"""A finished ear falls silent, and the next one starts, this much later: the sound is rendered ahead."""

Tables = list[tuple[str, np.ndarray]]
"""New rows for the recording's tables, each with its table's name."""


class Examination(ABC):
    """A protocol at work: `render` makes the sound, and `feed` judges the samples."""

    def __init__(
        self, setup: Setup, render: Render, conditioner: Conditioner, ears: Mapping[Ear, EarExam]
    ) -> None:
        self.setup, self.render = setup, render
        self._conditioner, self._exams = conditioner, ears
        self._framer = Framer(round(FRAME_S * setup.amplifier.rate_hz))
        self._health = Health()
        self._samples = self._lost_samples = self._gaps = 0
        self.done = False
        """Whether every ear has its result."""

    def feed(self, block: SampleBlock) -> Tables:
        tables: Tables = []
        if self.done:
            return tables
        for frame in self._framer.process(block.first_sample, block.channels(), block.lead_off):
            self._samples += len(frame.counts)
            self._lost_samples += frame.lost_samples
            self._gaps += frame.gaps
            tables += self._step(frame)
            if None not in [ear.result for ear in self._exams.values()]:
                self.done = True
                break
        return tables

    def progress(self) -> Progress:
        ears = {name: ear.progress() for name, ear in self._exams.items()}
        return Progress(self._seconds, ears, self._lost_samples, self._gaps, *self._conditioner.hum())

    def finish(self, ended: Reason | None) -> Result:
        """The result. Undecided ears are INCOMPLETE for the reason `ended`."""
        for ear in self._exams.values():
            ear.end(ended or Reason.STOPPED)
        self.done, ratio = True, self._clock_ratio()
        return Result(
            ears={name: ear.result for name, ear in self._exams.items() if ear.result},
            ended=ended,
            samples=self._samples,
            lost_samples=self._lost_samples,
            gaps=self._gaps,
            true_rate_hz=ratio and ratio * self.setup.amplifier.rate_hz,
        )

    def review(self) -> dict[Ear, EarReview]:
        """Only after `finish`, and only if made with `keep`."""
        return {name: ear.review() for name, ear in self._exams.items()}

    @property
    def _seconds(self) -> float:
        return self._samples / self.setup.amplifier.rate_hz

    def _out_of_time(self, ear: EarExam) -> bool:
        return ear.seconds + FRAME_S > self.setup.protocol.decision.max_seconds

    @abstractmethod
    def _step(self, frame: Frame) -> Tables: ...

    @abstractmethod
    def _clock_ratio(self) -> float | None:
        """The ADC's true rate over its nominal one; None until the stimulus has been found."""


def conditioning(setup: Setup) -> Conditioning:
    amplifier, filters = setup.amplifier, setup.protocol.filter
    band_hz = (filters.highpass_hz, filters.lowpass_hz)
    return Conditioning(
        amplifier.rate_hz, amplifier.eeg_uv_per_count, amplifier.clip_counts, band_hz, filters.cancel_mains
    )
