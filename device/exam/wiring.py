"""Whether each ear's stimulus reaches its own earphone, and no other. docs/decision.md gives the reasons."""

import math
from typing import NamedTuple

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
_RATIO_TOLERANCE = RATIO_TOLERANCE_DB * math.log(10) / 20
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

Pair = tuple[float, float]
"""So few figures are faster as floats than as arrays."""
Condition = Pair
"""By what margin it holds, and that margin's standard error."""


class Finding(NamedTuple):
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
        self._expected = np.outer(half_spans, counts).tolist()
        """Row: the ear played to. Column: the earphone, if it were to carry all of that stimulus."""
        leak_db = max(min(LEAK_DB, _LEAK_DB_NHL - level_db_nhl), _FAINTEST_LEAK_DB)
        louder_db = right.full_scale_db_pespl - left.full_scale_db_pespl
        self._most_leak = [
            10 ** (max(db, _FAINTEST_LEAK_DB) / 20) for db in (leak_db - louder_db, leak_db + louder_db)
        ]
        self._ratio = float(counts[1] / counts[0])
        self._fit_to_sum = is_summed_ratio(self._ratio)
        self._faulty_s = 0.0
        self._heights = (math.inf, math.inf)
        """Each ear's latest, as a share of what is expected."""
        self.finding = Finding()
        self.routing: Routing | None = None

    @property
    def faults(self) -> Faults:
        """Those that end the screening."""
        return self.finding.faults if self._faulty_s >= _FAULT_S else NO_FAULTS

    def treble(self, side: int, level: float) -> float:
        """How much of an ear's level, as single sweeps show it, is due to the converter and not the sound.

        Sweeps are measured over the whole band, as a converter with a drooping filter records them. One
        with a flat filter reads a chirp up to 30 % higher, while the heights here stay the same.
        """
        return min(max(level / max(self._heights[side], _SILENT), 1.0), _MOST_TREBLE)

    def take(self, frame: Frame, slots: Slots | None) -> None:
        self._meter.take(frame, slots)
        if not (self._fit_to_sum or frame.separate):
            # A leak that was there at calibration changes nothing afterwards. Only this ratio shows it.
            self.finding, self._faulty_s = Finding(faults=(Reason.CALIBRATION,) * 2), math.inf
        elif self._meter.due:
            self.is_sound()

    def is_sound(self) -> bool:
        """Whether the wiring is known to be right, up to the latest slot."""
        if routing := self._meter.measure():
            self.routing = routing
            heights, errors = self._own(routing.height), self._own(routing.height_error)
            self._heights = heights[0]
            if routing.separate:
                leaks, leak_errors = self._leaked(routing.rms), self._leaked(routing.rms_error)
                self.finding = self._judge_separate(heights, errors, leaks, leak_errors)
            else:
                self.finding = self._judge_summed(heights, errors)
            share = 1.0 if any(self.finding.faults) else -_FORGIVEN_SHARE
            self._faulty_s = max(0.0, self._faulty_s + share * routing.seconds)
        return self.finding.sound

    def _own(self, figures: Floats) -> list[Pair]:
        """For each memory, each ear's figure in its own channel, as a share of the expected height."""
        (to_left, _), (_, to_right) = self._expected
        return [(left[0] / to_left, right[-1] / to_right) for left, right in figures.tolist()]

    def _leaked(self, figures: Floats) -> list[Pair]:
        """The same in the other ear's channel."""
        (_, to_right), (to_left, _) = self._expected
        return [(left[1] / to_right, right[0] / to_left) for left, right in figures.tolist()]

    def _judge_separate(
        self, heights: list[Pair], errors: list[Pair], leaks: list[Pair], leak_errors: list[Pair]
    ) -> Finding:
        most_left, most_right = self._most_leak
        conditions = [
            [
                *_levels(own, error),
                (most_left - leak[0], leak_error[0]),
                (most_right - leak[1], leak_error[1]),
            ]
            for own, error, leak, leak_error in zip(heights, errors, leaks, leak_errors, strict=True)
        ]
        sound, memory, wrong = _weigh(conditions)
        if memory is None:
            return Finding(sound)
        if not any(wrong[2:]):
            return Finding(faults=_level_faults(heights[memory], wrong[:2]))
        return Finding(faults=_SWAP if max(heights[memory]) < 0.2 * min(leaks[memory]) else _LEAK)

    def _judge_summed(self, heights: list[Pair], errors: list[Pair]) -> Finding:
        conditions = [
            [*_levels(own, error), (self._harmless_margin(own), math.hypot(*error))]
            for own, error in zip(heights, errors, strict=True)
        ]
        sound, memory, wrong = _weigh(conditions)
        return Finding(sound) if memory is None else Finding(faults=self._name_summed(heights[memory], wrong))

    def _harmless_margin(self, heights: Pair) -> float:
        """Two heights cannot give four gains, so this asks whether anything harmless explains them.

        The volume moves both heights alike. An earphone's impedance moves its own, but only so far. An equal
        leak moves the right height four times as far as the left: out of that range, unless it takes from
        one earphone what it gives to the other, and then it leaves their weighted sum exactly as it was.
        """
        left, right = max(heights[0], 1e-3), max(heights[1], 1e-3)
        rise, lower = math.log(right / left), min(left, right)
        by_volume = (_RATIO_TOLERANCE - abs(rise)) * max(lower, 0.5)
        # Doubled, since the sum is about twice as precise as the ratio, whose error it is weighed by.
        sum_moved = 2 * (abs((left + self._ratio * right) / (1 + self._ratio) - 1) - _SAME_SUM)
        in_range = min(min(heights) - _IMPEDANCE_RANGE[0], _IMPEDANCE_RANGE[1] - max(heights))
        by_impedance = min(in_range, sum_moved if rise > 0 else 1.0)
        return max(by_volume, by_impedance)

    def _name_summed(self, heights: Pair, wrong: list[bool]) -> Faults:
        if np.allclose(heights, [self._ratio, 1 / self._ratio], rtol=0.2):
            return _SWAP
        if not wrong[2]:
            return _level_faults(heights, wrong[:2])
        changed = [abs(height - 1) >= (0.2 if min(heights) < _SILENT else 0.02) for height in heights]
        return _level_faults(heights, changed) if sum(changed) == 1 else _LEAK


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


def _levels(heights: Pair, errors: Pair) -> tuple[Condition, Condition]:
    (left, right), (low, high) = heights, _LEVEL_RANGE
    return (min(left - low, high - left), errors[0]), (min(right - low, high - right), errors[1])


def _weigh(memories: list[list[Condition]]) -> tuple[bool, int | None, list[bool]]:
    """Whether all conditions surely hold; else the shortest memory in which some surely do not, and which.

    A margin of nearly zero would never be sure either way, so once the error is a hair its sign decides.
    """
    holding, suspect = set(), False
    for memory, conditions in enumerate(memories):
        for index, (margin, error) in enumerate(conditions):
            if margin > 0:
                if margin > _SURE_ERRORS * error - _HAIR:
                    holding.add(index)
            elif _surely_wrong(margin, error):
                return False, memory, [_surely_wrong(*condition) for condition in conditions]
            elif margin < -error:
                suspect = True
    return len(holding) == len(memories[0]) and not suspect, None, []


def _surely_wrong(margin: float, error: float) -> bool:
    return margin < min(_HAIR - _FAULT_ERRORS * error, 0)


def _level_faults(heights: Pair, wrong: list[bool]) -> Faults:
    left, right = (
        (Reason.NO_STIMULUS if height < _SILENT else Reason.WRONG_LEVEL) if is_wrong else None
        for height, is_wrong in zip(heights, wrong, strict=True)
    )
    return left, right
