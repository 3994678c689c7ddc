"""A recording as an unbroken signal with markers, which is what EEG formats hold.

The channels are the unfiltered ADC counts, scaled to µV, at the rate measured against the sound card (the
nominal one, with a note, if none was). The markers are:

    chirp/35dB/left/positive    A stimulus, at the sample nearest latency zero: kind, dB nHL, ear, polarity
    the same with /unused       One that did not enter the box's average; readers skip it unless asked
    BAD_gap, BAD_lead_off       Lost samples; an electrode was off
    BAD_padding                 Filling at the end of the last record

A steady-state recording has no stimulus markers; its tone is in the loop-back.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from device.recording.reader import Recording
from device.recording.results import EARS, STIMULUS_ROW
from dsp.types import Ints
from wavefive_base.errors import InputError
from workstation.readers.bad_spans import bad_spans
from workstation.readers.continuous.events import UNUSED

CHANNELS = ("EEG", "Loopback", "LoopbackRight")
"""The last is the right ear's share of the second. Not every rig records it."""
PADDING = "BAD_padding"


class ContinuousSignal:
    """Sample n of the signal is ADC sample n. Lost samples repeat the last value, and are marked."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.setup = setup = recording.header.setup
        self.n_samples = 0
        peaks = []
        self.bad_spans = bad_spans(recording.blocks())
        for block in recording.blocks():
            self.n_samples = block.first_sample + len(block.counts)
            peaks.append(np.abs(block.channels().astype(np.int64)).max(axis=0, initial=0))
        if self.n_samples == 0:
            raise InputError("it holds no samples")

        self.channels = CHANNELS[: min(map(len, peaks))]
        self.peak_counts = np.max([some[: len(self.channels)] for some in peaks], axis=0)
        loopbacks = [setup.amplifier.loopback_uv_per_count] * (len(self.channels) - 1)
        self.uv_per_count = (setup.amplifier.eeg_uv_per_count, *loopbacks)
        measured_hz = recording.result.true_rate_hz if recording.result else None
        if measured_hz is not None and not 0.9 < measured_hz / setup.amplifier.rate_hz < 1.1:
            measured_hz = None
        self.rate_hz = measured_hz or float(setup.amplifier.rate_hz)
        self.notes = [] if measured_hz else ["the sample rate was not measured, so the nominal one is given"]
        if recording.ending is None or recording.ending.recovered:
            self.notes.append("the recording was interrupted, or is still being written")

        table = recording.table("stimuli")
        if table is None:
            table = np.empty(0, STIMULUS_ROW)
            self.notes.append("it has no stimulus markers; the Loopback channel shows what was played")
        nearest = np.round(table["onset_sample"])
        inside = np.flatnonzero((nearest >= 0) & (nearest < self.n_samples) & (table["ear"] < len(EARS)))
        if len(inside) < len(table):
            self.notes.append(f"left out {len(table) - len(inside)} stimuli that lie outside the samples")
        self.stimuli = table[inside[np.argsort(nearest[inside], kind="stable")]]
        self.onsets: Ints = np.round(self.stimuli["onset_sample"]).astype(np.int64)
        """Latency zero of each stimulus, to the nearest sample."""

    def names(self) -> list[str]:
        """Each stimulus as tags that MNE can select by, such as `chirp/35dB/left/positive`."""
        stimulus = self.setup.protocol.stimulus
        return [
            f"{stimulus.kind}/{stimulus.level_db_nhl:g}dB/{EARS[ear]}/"
            + ("positive" if polarity > 0 else "negative")
            + ("" if used else f"/{UNUSED}")
            for ear, polarity, used in self.stimuli[["ear", "polarity", "used"]].tolist()
        ]

    def pieces(self, length: int) -> Iterator[NDArray[np.int32]]:
        """The counts in pieces of shape (length, channels). The last is padded."""
        held: list[NDArray[np.int32]] = []
        n_held = 0
        for part in self._parts(length):
            held.append(part)
            n_held += len(part)
            if n_held >= length:
                whole, rest = np.split(np.concatenate(held), [n_held - n_held % length])
                yield from whole.reshape(-1, length, len(self.channels))
                held, n_held = [rest], len(rest)

    def _parts(self, length: int) -> Iterator[NDArray[np.int32]]:
        position, last = 0, None
        for block in self._recording.blocks():
            counts = block.channels()[:, : len(self.channels)]
            last = counts[:1] if last is None else last
            for start in range(position, block.first_sample, length):
                yield last.repeat(min(length, block.first_sample - start), axis=0)
            yield counts
            position, last = block.first_sample + len(counts), counts[-1:]
        if last is not None:
            yield last.repeat(-position % length, axis=0)
