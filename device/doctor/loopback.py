"""Whether each channel reaches its own earphone alone, and at the level that was calibrated."""

import math
from functools import partial

from device.calibration.probe import check_wiring, survey_wiring
from device.doctor.equipment import CALIBRATE
from device.doctor.findings import Finding, Status
from device.recording.calibration import Calibration, simulated_calibration
from device.recording.protocol import Stimulus
from device.recording.results import EARS
from hal.interface import Rig

WARNING_DB, FAILURE_DB = 1.0, 3.0
LEVEL_S = 4.0


def check_loopback(rig: Rig, calibration: Calibration | None) -> Finding:
    found = partial(Finding, "loop-back")
    if calibration is None and rig.earphones is not None:
        calibration = simulated_calibration(rig.earphones)
    wiring = check_wiring(rig, calibration)
    changes_db = _level_changes_db(rig, calibration) if calibration else {}
    worst_db = max(map(abs, changes_db.values()), default=0.0)
    levels = ", ".join(f"{ear} {change_db:+z.1f} dB" for ear, change_db in changes_db.items())
    moved = (
        f"the level is not as calibrated: {levels}",
        f"check the earphones and any volume knob, or {CALIBRATE}",
    )
    if worst_db > FAILURE_DB:
        return found(Status.FAILED, *moved)
    if not wiring.ok:
        build = (
            "a loop-back for each ear" if rig.amplifier.info.separate_loopbacks else "one summed loop-back"
        )
        fix = f"compare the wiring with the build guide. The source's `loopback` option asks for {build}"
        return found(Status.FAILED, wiring.detail, fix)
    if worst_db > WARNING_DB:
        return found(Status.WARNING, *moved)
    if calibration and not changes_db:
        why = "the wiring is good enough to screen, but not to calibrate, and the level could not be measured"
        return found(Status.WARNING, why, f"{CALIBRATE}, which says what is wrong")
    return found(Status.OK, f"{wiring.detail}: {levels}" if levels else wiring.detail)


def _level_changes_db(rig: Rig, calibration: Calibration) -> dict[str, float]:
    """Empty if the wiring is too wrong to tell."""
    half_span = min(calibration.half_span(Stimulus(), ear, or_less=True) for ear in EARS)
    survey = survey_wiring(rig, half_span, LEVEL_S)
    if survey.problem:
        return {}
    return {
        ear: 20 * math.log10(now_uv / calibration.ear(ear).wiring_uv)
        for ear, now_uv in zip(EARS, survey.low_band_uv, strict=True)
    }
