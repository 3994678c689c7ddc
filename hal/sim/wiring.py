"""Where each sound channel ends up: in which earphone, on which loop-back, and in which cochlea."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hal.interface import Earphones
from hal.sim import cochlea
from hal.sim.options import Options
from hal.sim.shapes import FRAMES_PER_MS

Matrix = NDArray[np.float64]

TUBE_FRAMES = 43
LOOPBACK_UV = (500_000.0, 250_000.0)
_SERIES_OHM = 20.0
"""The sense and padding resistors in each earphone's branch."""
_FAINTEST = 1e-6
_SIDES = {None: (0, 0), "left": (1, 0), "right": (0, 1), "both": (1, 1)}


@dataclass(frozen=True)
class Wiring:
    """Gains from the sound channels (columns) to the left and right (rows). Sound wiring is the identity."""

    currents: Matrix
    sensed: Matrix
    """The currents as the two sense leads report them."""
    heard: Matrix


def wiring(options: Options, *, faulty: bool) -> Wiring:
    """With the options' faults, or as it is before they begin."""
    crossing = 0.0 if options.interaural_db is None else _gain(-options.interaural_db)
    head = np.array([[1, crossing], [crossing, 1]]) * _gain(options.sensitivity_db)
    if not faulty:
        return Wiring(np.eye(2), np.eye(2), head)
    currents = _circuit(options) @ _drive(options)
    sensed = np.diag(1 - np.array(_SIDES[options.loopback_open])) @ currents
    sound = currents[::-1] if options.earphones_swapped else currents
    fit = np.diag(_gain(-options.off_ear_db) ** np.array(_SIDES[options.off_ear]))
    return Wiring(currents, sensed[::-1] if options.loopback_swapped else sensed, head @ fit @ sound)


def calibrated_earphones(options: Options) -> Earphones:
    """What the box is told. A calibration made with the fault takes the levels that it finds as right."""
    full_scale_db, loopback_uv = np.full(2, cochlea.FULL_SCALE_DB_PESPL), np.array(LOOPBACK_UV)
    if options.calibrated == "faulty":
        found = wiring(options, faulty=True)
        full_scale_db += 20 * np.log10(np.maximum(np.abs(np.diag(found.currents)), _FAINTEST))
        loopback_uv = np.maximum(np.abs(loopback_uv @ found.sensed), _FAINTEST * loopback_uv)
    left_db, right_db = full_scale_db.tolist()
    left_uv, right_uv = (loopback_uv * _gain(options.loopback_db)).tolist()
    return Earphones((left_db, right_db), TUBE_FRAMES / FRAMES_PER_MS, (left_uv, right_uv))


def _gain(db: float) -> float:
    return 10 ** (db / 20)


def _drive(options: Options) -> Matrix:
    """The voltages at the plug."""
    if options.mono:
        return np.full((2, 2), 0.5)
    sign = -1 if options.leak_inverted else 1
    to_left, to_right = (
        0 if (db := options.leak_db if own_db is None else own_db) is None else sign * _gain(db)
        for own_db in (options.leak_to_left_db, options.leak_to_right_db)
    )
    return np.array([[1.0, to_left], [to_right, 1.0]])


def _circuit(options: Options) -> Matrix:
    """From those voltages to currents, as a share of the calibrated current.

    Both branches meet at the return. Resistance there lets the junction follow the driven channel, which
    pushes a current backwards through the other earphone; with the return open, the two are in series.
    """
    ratios = np.array([options.left_impedance, options.right_impedance])
    siemens = (1 - np.array(_SIDES[options.earphone_open])) / (ratios * options.earphone_ohm + _SERIES_OHM)
    currents = np.diag(siemens)
    if (options.return_open or options.return_ohm) and siemens.any():
        return_siemens = 0 if options.return_open else 1 / options.return_ohm
        currents -= np.outer(siemens, siemens) / (siemens.sum() + return_siemens)
    return np.round(currents * (options.earphone_ohm + _SERIES_OHM), 12)
