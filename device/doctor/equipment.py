"""The checks of the amplifier, the sound card and the calibration that need nobody's hands."""

from datetime import date
from functools import partial
from pathlib import Path

from device.doctor.findings import Finding, Status
from device.storage.calibration_file import StoredCalibration, calibration_age, load_stored
from device.storage.clock import Stamp
from hal.errors import SoundError
from hal.interface import Rig
from hal.mixer import control_names, mixer_of
from wavefive_base.errors import InputError

CALIBRATE = "run `calibrate` at the console"
_NO_CARD = ("simulated earphones have no sound card", "run it on real equipment")


def check_amplifier(rig: Rig) -> Finding:
    """Opening it has shown that the firmware answers; the self-test streams, and counts what arrives."""
    info = rig.amplifier.info
    checks = rig.amplifier.self_test()
    what = f"{info.name}, at {info.rate_hz} samples a second"
    if failed := [f"{check.name}: {check.detail}" for check in checks if not check.ok]:
        fix = "check its cable, its supply and its jumpers against the build guide"
        return Finding("amplifier", Status.FAILED, f"{what}; {'; '.join(failed)}", fix)
    return Finding("amplifier", Status.OK, f"{what}; self-test passed")


def check_calibration(
    data_dir: Path, simulated: bool, valid_days: int, now: Stamp
) -> tuple[Finding, StoredCalibration | None]:
    found = partial(Finding, "calibration")
    try:
        stored = load_stored(data_dir, simulated=simulated)
    except InputError as error:
        return found(Status.FAILED, str(error), CALIBRATE), None
    if stored is None:
        if simulated:
            return found(
                Status.NOT_CHECKED, "simulated earphones need none", "run it on real equipment"
            ), None
        return found(Status.FAILED, "there is none, so the box will not screen", CALIBRATE), None
    age = calibration_age(stored.calibration, valid_days, date.fromisoformat(now.time[:10]))
    if age.expired:
        return found(Status.FAILED, age.message, CALIBRATE), stored
    if not now.trusted or age.days_left is None:
        why = age.message if now.trusted else "its age cannot be told while the clock is not set"
        return found(Status.NOT_CHECKED, why, f"check the clock, or {CALIBRATE}"), stored
    if age.due:
        return found(Status.WARNING, age.message, CALIBRATE), stored
    return found(Status.OK, age.message), stored


def check_card(rig: Rig, stored: StoredCalibration | None) -> Finding:
    found = partial(Finding, "sound card")
    if (mixer := mixer_of(rig)) is None:
        return found(Status.NOT_CHECKED, *_NO_CARD)
    name_it = "add sound=NAME to the source, with words from `aplay -l`, and calibrate"
    if stored and stored.sound and stored.sound.card != mixer.card:
        why = f"it plays through {mixer.device}, but was calibrated on {stored.sound.card}"
        return found(Status.FAILED, why, f"plug that card in, or {CALIBRATE}")
    if mixer.built_in:
        return found(
            Status.WARNING, f"{mixer.device} is the Pi's own noisy output", f"plug in a card, {name_it}"
        )
    if not mixer.direct:
        return found(Status.WARNING, f"`{mixer.device}` may mean another card after a restart", name_it)
    return found(Status.OK, mixer.device)


def check_mixer(rig: Rig, stored: StoredCalibration | None) -> Finding:
    """Puts back what has moved, as a screening would, so that the checks after it hear the same."""
    found = partial(Finding, "mixer")
    if (mixer := mixer_of(rig)) is None:
        return found(Status.NOT_CHECKED, *_NO_CARD)
    if stored is None or (stored.sound and stored.sound.card != mixer.card):
        return found(Status.NOT_CHECKED, "no calibration says how this card should be set", CALIBRATE)
    if stored.sound is None:
        why = "the calibration is from an earlier release, and does not hold the volume"
        return found(Status.WARNING, why, CALIBRATE)
    if not (wanted := stored.sound.mixer):
        return found(Status.NOT_CHECKED, "no controls were found at calibration", "tape over any volume knob")
    try:
        moved = mixer.changed(wanted)
        mixer.set(wanted)
    except SoundError as error:
        return found(Status.FAILED, str(error), f"mend that, or {CALIBRATE}")
    if moved:
        why = f"{control_names(moved)} had changed since the calibration, and was set back"
        return found(Status.WARNING, why, "to keep another volume, set it and calibrate at once")
    return found(Status.OK, f"all {len(wanted)} controls are as at the calibration")
