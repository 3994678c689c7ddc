"""The guided calibration as a dialogue with no terminal of its own: a prompt out, a typed line in.

For each ear it plays a tone or chirps at -45 dBFS and then 10 dB lower, and asks for the meter's readings. It
measures that ear's loop-back with chirps at -48 dBFS. Last it plays to both ears, and refuses:

- a dead or swapped channel, or a left level that has moved by 0.5 dB since it was measured;
- with a loop-back for each ear, a leak above -32 dB, or one loop-back over 5 times the other;
- with a summed loop-back, a right one more than 1 dB from half of the left. Unlike earphones can cause that
  too, and must then be matched or each given a loop-back.

The earphone's delay is typed in, because the box has no microphone with which to measure it.
"""

import math
from collections.abc import Callable, Generator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Self, TypeVar

from msgspec.structs import replace

from device.calibration import answers
from device.calibration.sound import (
    LOOPBACK_DBFS,
    MAX_SECONDS,
    SAFE_DBFS,
    CalibrationSound,
    SoundKind,
    half_span,
)
from device.common.errors import StorageError
from device.recording.calibration import Calibration, EarCalibration
from device.recording.protocol import Stimulus
from device.recording.results import EARS, Ear
from device.storage.calibration_file import StoredCalibration, load_calibration, save_calibration, sound_setup
from device.storage.clock import Clock
from hal.interface import Rig
from wavefive_base.errors import Error, InputError, OperationError

CHECK_STEP_DB = 10.0
CHECK_TOLERANCE_DB = 1.5
FULL_SCALE_RANGE_DB = (73.0, 130.0)
"""Below this the default stimulus would clip."""
LOOPBACK_SECONDS = 3.0
WIRING_SECONDS = 12.0
"""Long enough to know the ratio of the two loop-backs to 0.4 %."""
DEFAULT_DELAY_MS = 0.9
NOTABLE_CHANGE_DB = 3.0
STEADY_DB = 0.5
CANCEL_WORDS = ("q", "quit", "cancel", "stop", "exit")

T = TypeVar("T")
Dialogue = Generator[str, str, T]


class _Declined(Error):
    """The technician typed quit, or answered no. It ends the dialogue from any depth."""


class Guide:
    """Show `prompt`, pass the reply to `answer`, and repeat until `done`. Then `prompt` is the last word.

    It needs the rig to itself. Nothing is stored before the final yes, and `close` always leaves silence.
    `zeros` overrides the `*_zero_db_pespl` fields, which otherwise carry over from the last calibration.
    """

    def __init__(
        self,
        rig: Rig,
        data_dir: Path,
        *,
        signal: SoundKind = SoundKind.TONE,
        zeros: dict[str, float] | None = None,
    ) -> None:
        self.done = False
        self.saved: Calibration | None = None
        self._rig, self._data_dir, self._signal = rig, data_dir, signal
        self._previous = None
        with suppress(InputError):  # a damaged one is what this replaces
            self._previous = load_calibration(data_dir, simulated=rig.simulated)
        unmeasured = EarCalibration(100, 1)
        try:
            base = self._previous or Calibration(unmeasured, unmeasured, DEFAULT_DELAY_MS)
            self._base = replace(base, **(zeros or {}))
            self._base.__post_init__()
        except ValueError as error:
            raise InputError(str(error)) from error
        self._notes: list[str] = []
        self._dialogue = self._run()
        self.prompt = next(self._dialogue)

    def answer(self, text: str) -> None:
        """Takes up to 20 seconds when a loop-back is measured. A reply that will not do is asked for again.

        Raises OperationError, and is then done, if the equipment fails.
        """
        try:
            self.prompt = self._dialogue.send(text)
        except StopIteration as end:
            self.done, self.prompt = True, end.value or self.prompt
        except _Declined:
            self.done, self.prompt = True, "Cancelled. Nothing was changed."
        except BaseException:
            self.done = True
            raise

    def close(self) -> None:
        self.done = True
        self._dialogue.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self) -> Dialogue[str]:
        if self._rig.simulated:
            self._notes.append("SIMULATED rig: this calibration will never serve real hardware.")
        self._notes.append(
            "You need a sound level meter on an ear simulator. Type quit to leave at any step."
        )
        yield from self._confirm("Are both earphones out of anyone's ears? (yes/no)")
        while (ears := (yield from self._calibrate_both())) is None:
            yield from self._confirm("Start again, once that is put right? (yes/no)")
        left, right = ears
        delay_ms = yield from self._ask(
            f"Delay from earphone current to sound, in ms, from its data sheet [{self._base.delay_ms:g}]:",
            partial(answers.number, unit="ms", low=0, high=3, default=self._base.delay_ms),
        )
        stamp = Clock(self._data_dir).now()
        date = stamp.time[:10]
        if not stamp.trusted:
            date = yield from self._ask(
                "The box is not sure of the date. Today is (YYYY-MM-DD):", answers.day
            )
        calibration = replace(self._base, left=left, right=right, delay_ms=delay_ms, date=date)
        self._notes += describe(calibration) + _warnings(calibration, self._previous)
        yield from self._confirm("Store this calibration? (yes/no)")
        stored = StoredCalibration(
            simulated=self._rig.simulated,
            source=self._rig.source,
            signal=self._signal,
            calibration=calibration,
            sound=sound_setup(self._rig),
        )
        while True:
            try:
                path = save_calibration(self._data_dir, stored)
            except StorageError as error:
                self._notes.append(f"Not stored: {error}.")
                yield from self._confirm("Try again? (yes/no)")
            else:
                self.saved = calibration
                return f"Stored in {path}. Leave the sound card's volume as it is."

    def _calibrate_both(self) -> Dialogue[list[EarCalibration] | None]:
        """None if the wiring will not do. Mending it changes the levels, so they are not kept."""
        from device.calibration.probe import survey_wiring

        ears = [(yield from self._calibrate("left")), (yield from self._calibrate("right"))]
        survey = survey_wiring(self._rig, half_span(LOOPBACK_DBFS), WIRING_SECONDS)
        if problem := survey.problem or self._volume_change(ears[0]):
            self._notes.append(f"This cannot be stored: {problem}.")
            return None
        self._notes.append(f"wiring {survey.detail}")
        return [
            replace(ear, low_band_uv=_rounded(uv)) for ear, uv in zip(ears, survey.low_band_uv, strict=True)
        ]

    def _volume_change(self, left: EarCalibration) -> str | None:
        """Turning the volume for the right earphone would leave the left one's level wrong."""
        from device.calibration.probe import measure_loopback

        again_uv = measure_loopback(self._rig, "left", half_span(LOOPBACK_DBFS), LOOPBACK_SECONDS / 2)
        if again_uv and abs(20 * math.log10(again_uv / left.loopback_uv)) < STEADY_DB:
            return None
        return "the left earphone's current has changed since it was measured. Leave the volume alone"

    def _calibrate(self, ear: Ear) -> Dialogue[EarCalibration]:
        from device.calibration.probe import measure_loopback

        yield from self._ask(f"Seal the {ear.upper()} earphone to the ear simulator, then press Enter.", str)
        while (full_scale_db := (yield from self._measure_level(ear))) is None:
            self._notes.append(f"The {ear} earphone starts again.")
        while not (gain_uv := measure_loopback(self._rig, ear, half_span(LOOPBACK_DBFS), LOOPBACK_SECONDS)):
            self._notes.append(f"The {ear} earphone's current does not show on the loop-back channel.")
            yield from self._confirm("Check the loop-back wiring. Measure again? (yes/no)")
        try:
            return EarCalibration(round(full_scale_db, 2), _rounded(gain_uv))
        except ValueError as error:
            raise OperationError(f"the {ear} loop-back is out of range: {error}") from error

    def _measure_level(self, ear: Ear) -> Dialogue[float | None]:
        """The level at full scale. A second, quieter sound catches a slip of the finger and a noisy room."""
        reading_db = yield from self._read_meter(ear, SAFE_DBFS, "Playing")
        low_db, high_db = (limit + SAFE_DBFS for limit in FULL_SCALE_RANGE_DB)
        if not low_db <= reading_db <= high_db:
            advice = (
                "Check the seal, or turn the volume up" if reading_db < low_db else "Turn the volume down"
            )
            self._notes.append(f"The reading must be from {low_db:g} to {high_db:g} dB. {advice}.")
            yield from self._ask("Press Enter when that is done.", str)
            return None
        how_long = "a few" if ear == "left" else "about 20"
        self._notes.append(f"After the next reading the box measures the loop-back, for {how_long} seconds.")
        quieter_db = yield from self._read_meter(ear, SAFE_DBFS - CHECK_STEP_DB, "Now playing, more softly,")
        if abs(reading_db - quieter_db - CHECK_STEP_DB) > CHECK_TOLERANCE_DB:
            self._notes.append(
                f"That should have been near {reading_db - CHECK_STEP_DB:.1f} dB. "
                "Suspect a typing slip, a poor seal or a noisy room."
            )
            return None
        return reading_db - SAFE_DBFS

    def _read_meter(self, ear: Ear, level_dbfs: float, verb: str) -> Dialogue[float]:
        what, unit = ("a 1 kHz tone", "SPL") if self._signal is SoundKind.TONE else ("chirps", "peSPL")
        self._notes.append(f"{verb} {what} in the {ear} earphone, for up to {MAX_SECONDS} s.")
        if self._rig.earphones:
            level_db = self._rig.earphones.full_scale_db_pespl[EARS.index(ear)] + level_dbfs
            self._notes.append(f"(The simulated meter shows {level_db:.1f}.)")
        try:
            self._rig.sound.start(CalibrationSound(self._signal, ear, level_dbfs))
            parse = partial(answers.number, unit="dB", low=0, high=140)
            return (yield from self._ask(f"Meter reading, in dB {unit}:", parse))
        finally:
            self._rig.sound.stop()

    def _confirm(self, question: str) -> Dialogue[None]:
        if not (yield from self._ask(question, answers.yes)):
            raise _Declined

    def _ask(self, question: str, parse: Callable[[str], T]) -> Dialogue[T]:
        while True:
            notes, self._notes = self._notes, []
            text = yield "\n".join([*notes, question])
            if text.strip().lower() in CANCEL_WORDS:
                raise _Declined
            try:
                return parse(text)
            except InputError as error:
                self._notes.append(f"That will not do: {error}.")


def _rounded(uv: float) -> float:
    return float(f"{uv:.5g}")


def describe(calibration: Calibration) -> list[str]:
    """A calibration as lines of plain ASCII."""
    return [
        *(
            f"{ear:<6} {one.full_scale_db_pespl:.1f} dB peSPL full scale, loop-back {one.loopback_uv:.0f} uV"
            for ear, one in zip(EARS, (calibration.left, calibration.right), strict=True)
        ),
        f"delay  {calibration.delay_ms:g} ms",
        f"0 dB nHL is {calibration.click_zero_db_pespl:g} (click), "
        f"{calibration.chirp_zero_db_pespl:g} (chirp) and {calibration.tone_zero_db_pespl:g} (tone) dB peSPL",
        f"date   {calibration.date or 'none'}",
    ]


def _warnings(new: Calibration, previous: Calibration | None) -> list[str]:
    warnings = []
    for ear in EARS:
        try:
            new.half_span(Stimulus(), ear)
        except InputError as error:
            warnings.append(f"{error}.")
        change_db = new.ear(ear).full_scale_db_pespl - (previous or new).ear(ear).full_scale_db_pespl
        if abs(change_db) > NOTABLE_CHANGE_DB:
            warnings.append(f"the {ear} level has changed by {change_db:+.1f} dB since the last calibration.")
    return [f"WARNING: {warning}" for warning in warnings]
