"""The calibration in the data directory. One made on a simulated rig is kept apart from the real one."""

import datetime
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec

from device.common.atomic import store_file
from device.common.errors import DamagedRecording, NewerFormat
from device.common.sealed import read_sealed, seal
from device.recording.calibration import Calibration
from hal.errors import SoundError
from hal.interface import Rig
from hal.mixer import mixer_of
from hal.options import split_source
from wavefive_base.errors import InputError

VALID_DAYS = 365
WARNING_DAYS = 30


class SoundSetup(msgspec.Struct, frozen=True):
    card: str
    mixer: dict[str, str]


class StoredCalibration(msgspec.Struct, frozen=True, kw_only=True):
    format: int = 1
    simulated: bool
    source: str
    signal: str
    """What the meter measured: `tone` or `chirp`."""
    calibration: Calibration
    sound: SoundSetup | None = None
    """What it was measured through. None before release 0.2.0, and for simulated earphones."""


@dataclass(frozen=True)
class Age:
    days_left: int | None
    """None if it cannot be told."""
    due: bool
    """Worth a warning."""
    message: str

    @property
    def expired(self) -> bool:
        return self.days_left is not None and self.days_left < 0


def calibration_path(data_dir: Path, *, simulated: bool) -> Path:
    return Path(data_dir) / ("calibration-simulated.json" if simulated else "calibration.json")


def load_calibration(data_dir: Path, *, simulated: bool = False) -> Calibration | None:
    stored = load_stored(data_dir, simulated=simulated)
    return None if stored is None else stored.calibration


def load_stored(data_dir: Path, *, simulated: bool = False) -> StoredCalibration | None:
    """None if there is none. One that is damaged, or of the other kind, is an InputError."""
    path = calibration_path(data_dir, simulated=simulated)
    if not os.path.lexists(path):
        return None
    try:
        stored = read_sealed(path, StoredCalibration)
    except NewerFormat:
        raise
    except DamagedRecording as error:
        raise InputError(f"{error}; run `wavefive calibrate` again") from error
    if stored.simulated != simulated:
        made_on = "a simulated rig" if stored.simulated else "real hardware"
        raise InputError(f"{path}: was made on {made_on}; run `wavefive calibrate` on this one")
    return stored


def calibration_for(rig: Rig, data_dir: Path, *, set_mixer: bool = True) -> Calibration | None:
    """What to give `plan`, which refuses None unless the rig is simulated.

    A calibration holds only for the card and the volume that it was made with. So another card is an
    InputError, and the mixer is put back as it was then.
    """
    stored, mixer = load_stored(data_dir, simulated=rig.simulated), mixer_of(rig)
    if stored is None:
        return None
    if stored.sound is not None and mixer is not None:
        if mixer.card != stored.sound.card:
            raise InputError(
                f"the earphones were calibrated on the sound card {stored.sound.card!r}, but the box plays "
                f"through {mixer.card!r}: plug that one in, or run `wavefive calibrate` again"
            )
        if set_mixer and stored.sound.mixer:
            try:
                mixer.set(stored.sound.mixer)
            except SoundError as error:
                raise InputError(f"the calibrated volume cannot be set: {error}") from error
    return stored.calibration


def sound_setup(rig: Rig) -> SoundSetup | None:
    """What to store with a new calibration. Raises SoundError if a card's mixer cannot be read."""
    if (mixer := mixer_of(rig)) is None:
        return None
    try:
        return SoundSetup(mixer.card, mixer.read())
    except SoundError:
        if mixer.direct:
            raise
        return SoundSetup(mixer.card, {})  # a name from ALSA's settings need have no mixer


def remembered_card(data_dir: Path, source: str) -> str | None:
    """For `open_rig`: the card that this source played through when it was calibrated."""
    with suppress(InputError, NewerFormat):  # `calibration_for` reports these
        stored = load_stored(data_dir)
        if stored is not None and _sound_named(stored.source) == _sound_named(source):
            if stored.sound is not None:
                return stored.sound.card
            if _sound_named(source) is None:
                return "default"  # which is where releases before 0.2.0 played
    return None


def _sound_named(source: str) -> str | None:
    kind, target, options = split_source(source)
    return target if kind == "alsa" else options.get("sound")


def calibration_age(calibration: Calibration, valid_days: int, today: datetime.date) -> Age:
    """A calibration holds up to and including the day `valid_days` after it was made."""
    try:
        made = datetime.date.fromisoformat(calibration.date or "")
    except ValueError:
        return Age(None, False, "the calibration has no date")
    if (made - today).days > 1:  # one day is a time zone
        return Age(None, True, f"the calibration is dated {made}, but the clock says {today}: set the clock")
    days_left = valid_days - (today - made).days
    if days_left < 0:
        why = (
            f"the calibration of {made} has expired, after {valid_days} days: run `wavefive calibrate` again"
        )
        return Age(days_left, False, why)
    holds = f"the calibration of {made} holds until {today + datetime.timedelta(days_left)}"
    due = days_left <= min(WARNING_DAYS, valid_days // 4)
    return Age(days_left, due, f"{holds}: calibrate again soon" if due else holds)


def save_calibration(data_dir: Path, stored: StoredCalibration) -> Path:
    path = calibration_path(data_dir, simulated=stored.simulated)
    store_file(path, seal(stored))
    return path
