"""Whether each ear's stimulus reaches its own earphone, and no other. docs/decision.md gives the reasons."""

import math
from dataclasses import dataclass

import numpy as np

from device.recording.calibration import Calibration
from device.recording.results import Reason
from dsp.stream.frames import Frame
from dsp.stream.onsets import Slots
from dsp.stream.routing import Routing, RoutingMeter
from dsp.stream.schedule import Schedule
from dsp.types import Floats
from hal.interface import AmplifierInfo

LEAK_DB = -30.0
"""The most of one ear's stimulus that the other earphone may play, with a loop-back for each ear."""
_LEAK_DB_NHL, _FAINTEST_LEAK_DB = 5.0, -40.0
"""A louder stimulus may leak less, as far as a sound card can be asked to."""
SUMMED_RATIO, RATIO_TOLERANCE_DB = 0.5, 1.0
"""In a summed loop-back the right ear is half the left. An equal leak of -20 dB moves that by 1.16 dB."""
_IMPEDANCE_RANGE = (0.87, 1.15)
"""The heights of an earphone 10 % off its impedance, with room to spare."""
_SAME_SUM = 0.004
_LEVEL_RANGE, _SILENT = (0.5, 2.0), 0.1
"""Wide, since it only shows that a channel is alive: each sweep's level is checked as well."""
_MOST_TREBLE = 1.3
_SURE_ERRORS, _FAULT_ERRORS, _HAIR = 3.0, 4.0, 0.003
_FAULT_S = 1.3
"""A fault is named after it has shown for this long, when the shortest memory holds nothing else."""
_FORGIVEN_SHARE = 0.1

Faults = tuple[Reason | None, Reason | None]
"""Of the left and the right channel."""
NO_FAULTS: Faults = (None, None)
_LEAK: Faults = (Reason.WIRING, Reason.WIRING)
_SWAP: Faults = (Reason.CHANNELS_SWAPPED, Reason.CHANNELS_SWAPPED)


@dataclass(frozen=True)
class Finding:
    """Not sound and no faults means that it is too early to tell."""

    sound: bool = False
    faults: Faults = NO_FAULTS


class WiringWatch:
    """Follows the wiring through a screening. `half_spans` are those that are played."""

    def __init__(
        self,
        schedule: Schedule,
        half_spans: tuple[float, float],
        amplifier: AmplifierInfo,
        calibration: Calibration,
        level_db_nhl: float = 0.0,
    ) -> None:
        self._meter = RoutingMeter(schedule, amplifier.rate_hz)
        left, right = calibration.left, calibration.right
        counts = np.array([left.wiring_uv, right.wiring_uv]) / amplifier.loopback_uv_per_count
        self._expected = np.outer(half_spans, counts)
        """Row: the ear played to. Column: the earphone, if it were to carry all of that stimulus."""
        leak_db = max(min(LEAK_DB, _LEAK_DB_NHL - level_db_nhl), _FAINTEST_LEAK_DB)
        louder_db = right.full_scale_db_pespl - left.full_scale_db_pespl
        self._most_leak = 10 ** (
            np.maximum([leak_db - louder_db, leak_db + louder_db], _FAINTEST_LEAK_DB) / 20
        )
        self._ratio = float(counts[1] / counts[0])
        self._faulty_s = 0.0
        self.finding = Finding()
        self.routing: Routing | None = None

    @property
    def faults(self) -> Faults:
        """Those that end the screening."""
        return self.finding.faults if self._faulty_s >= _FAULT_S else NO_FAULTS

    def treble(self, levels: Floats) -> Floats:
        """How much of each ear's level, as single sweeps show it, is due to the converter and not the sound.

        Sweeps are measured over the whole band, as a converter with a drooping filter records them. One
        with a flat filter reads a chirp up to 30 % higher, while the heights here stay the same.
        """
        if self.routing is None:
            return np.ones(2)
        heights = self.routing.height[0, [0, 1], [0, -1]] / self._expected.diagonal()
        return (levels / heights.clip(_SILENT)).clip(1, _MOST_TREBLE)

    def take(self, frame: Frame, slots: Slots | None) -> None:
        self._meter.take(frame, slots)
        if not frame.separate and not is_summed_ratio(self._ratio):
            # A leak that was there at calibration changes nothing afterwards. Only this ratio shows it.
            self.finding, self._faulty_s = Finding(faults=(Reason.CALIBRATION,) * 2), math.inf
        elif self._meter.due:
            self.is_sound()

    def is_sound(self) -> bool:
        """Whether the wiring is known to be right, up to the latest slot."""
        if routing := self._meter.measure():
            self.routing = routing
            self.finding = self._judge_separate(routing) if routing.separate else self._judge_summed(routing)
            share = 1.0 if any(self.finding.faults) else -_FORGIVEN_SHARE
            self._faulty_s = max(0.0, self._faulty_s + share * routing.seconds)
        return self.finding.sound

    def _judge_separate(self, routing: Routing) -> Finding:
        own, own_error = (
            (each / self._expected)[:, [0, 1], [0, 1]] for each in (routing.height, routing.height_error)
        )
        leak, leak_error = (
            (each / self._expected)[:, [0, 1], [1, 0]] for each in (routing.rms, routing.rms_error)
        )
        margins = np.c_[_within(own, _LEVEL_RANGE), self._most_leak - leak]
        sound, wrong = _weigh(margins, np.c_[own_error, leak_error])
        if not wrong.any():
            return Finding(sound)
        memory = wrong.any(axis=1).argmax()
        if not wrong[memory, 2:].any():
            return Finding(faults=_level_faults(own[memory], wrong[memory, :2]))
        return Finding(faults=_SWAP if own[memory].max() < 0.2 * leak[memory].min() else _LEAK)

    def _judge_summed(self, routing: Routing) -> Finding:
        """Two heights cannot give four gains, so this asks whether anything harmless explains them.

        The volume moves both heights alike. An earphone's impedance moves its own, but only so far. An equal
        leak moves the right height four times as far as the left: out of that range, unless it takes from
        one earphone what it gives to the other, and then it leaves their weighted sum exactly as it was.
        """
        heights, errors = (
            each[..., 0] / self._expected.diagonal() for each in (routing.height, routing.height_error)
        )
        left, right = heights.clip(1e-3).T
        rise, tolerance = np.log(right / left), RATIO_TOLERANCE_DB * math.log(10) / 20
        by_volume = (tolerance - abs(rise)) * np.minimum(left, right).clip(0.5)
        # Doubled, since the sum is about twice as precise as the ratio, whose error it is weighed by.
        sum_moved = 2 * (abs((left + self._ratio * right) / (1 + self._ratio) - 1) - _SAME_SUM)
        by_impedance = np.minimum(
            _within(heights, _IMPEDANCE_RANGE).min(axis=1), np.where(rise > 0, sum_moved, 1)
        )
        margins = np.c_[_within(heights, _LEVEL_RANGE), np.maximum(by_volume, by_impedance)]
        sound, wrong = _weigh(margins, np.c_[errors, np.hypot(*errors.T)])
        if not wrong.any():
            return Finding(sound)
        memory = wrong.any(axis=1).argmax()
        return Finding(faults=self._name_summed(heights[memory], wrong[memory]))

    def _name_summed(self, heights: Floats, wrong: np.ndarray) -> Faults:
        if np.allclose(heights, [self._ratio, 1 / self._ratio], rtol=0.2):
            return _SWAP
        if not wrong[2]:
            return _level_faults(heights, wrong[:2])
        unchanged = abs(heights - 1) < (0.2 if heights.min() < _SILENT else 0.02)
        return _level_faults(heights, ~unchanged) if unchanged.sum() == 1 else _LEAK


def is_summed_ratio(right_over_left: float) -> bool:
    """Whether a summed loop-back with this ratio is as it should have been built."""
    return abs(20 * math.log10(right_over_left / SUMMED_RATIO)) <= RATIO_TOLERANCE_DB


def unfit_calibration(calibration: Calibration, amplifier: AmplifierInfo) -> str | None:
    """Why every screening would end in `calibrate again`. Release 0.1.0 stored any ratio."""
    ratio = calibration.right.wiring_uv / calibration.left.wiring_uv
    if amplifier.separate_loopbacks or is_summed_ratio(ratio):
        return None
    return (
        f"in the calibration the right loop-back is {ratio:.2f} of the left, and a summed one must be within "
        f"{RATIO_TOLERANCE_DB:g} dB of {SUMMED_RATIO:g}: run `wavefive calibrate` to test the wiring"
    )


def right_weight(calibration: Calibration) -> float:
    """What makes separate loop-backs of any gains add up like a summed one, in which the ears differ."""
    left, right = calibration.left.wiring_uv, calibration.right.wiring_uv
    return 1.0 if is_summed_ratio(right / left) else SUMMED_RATIO * left / right


def _within(values: Floats, limits: tuple[float, float]) -> Floats:
    """How far inside the limits each value is; negative outside."""
    return np.minimum(values - limits[0], limits[1] - values)


def _weigh(margins: Floats, errors: Floats) -> tuple[bool, np.ndarray]:
    """Given (memories, conditions): whether all conditions surely hold, and where one surely does not.

    A margin of nearly zero would never be sure either way, so once the error is a hair its sign decides.
    """
    holds = margins > (_SURE_ERRORS * errors - _HAIR).clip(0)
    wrong = margins < -(_FAULT_ERRORS * errors - _HAIR).clip(0)
    suspect = wrong | (margins < -errors)
    return bool(holds.any(axis=0).all() and not suspect.any()), wrong


def _level_faults(heights: Floats, wrong: np.ndarray) -> Faults:
    left, right = (
        (Reason.NO_STIMULUS if height < _SILENT else Reason.WRONG_LEVEL) if is_wrong else None
        for height, is_wrong in zip(heights, wrong, strict=True)
    )
    return left, right
