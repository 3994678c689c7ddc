"""The calibration in the data directory. One made on a simulated rig is kept apart from the real one."""

import os
from pathlib import Path

import msgspec

from device.common.atomic import store_file
from device.common.errors import DamagedRecording, NewerFormat
from device.common.sealed import read_sealed, seal
from device.recording.calibration import Calibration
from hal.interface import Rig
from wavefive_base.errors import InputError


class StoredCalibration(msgspec.Struct, frozen=True, kw_only=True):
    format: int = 1
    simulated: bool
    source: str
    signal: str
    """What the meter measured: `tone` or `chirp`."""
    calibration: Calibration


def calibration_path(data_dir: Path, *, simulated: bool) -> Path:
    return Path(data_dir) / ("calibration-simulated.json" if simulated else "calibration.json")


def load_calibration(data_dir: Path, *, simulated: bool = False) -> Calibration | None:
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
    return stored.calibration


def calibration_for(rig: Rig, data_dir: Path) -> Calibration | None:
    """What to give `plan`, which refuses None unless the rig is simulated."""
    return load_calibration(data_dir, simulated=rig.simulated)


def save_calibration(data_dir: Path, stored: StoredCalibration) -> Path:
    path = calibration_path(data_dir, simulated=stored.simulated)
    store_file(path, seal(stored))
    return path
