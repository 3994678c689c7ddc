"""From dB nHL to a digital amplitude, under a ceiling that no setting can lift.

A stimulus is played with half its peak-to-peak amplitude at this fraction of full scale:

    10 ** ((level_db_nhl + zero_db_pespl - full_scale_db_pespl) / 20)
"""

from device.recording.protocol import MAX_LEVEL_DB_NHL, Section, Stimulus
from hal.interface import Earphones
from wavefive_base.errors import InputError

MAX_LEVEL_DB_PESPL = 105.0
ZERO_RANGE_DB = (0, 45)


class EarCalibration(Section, frozen=True):
    full_scale_db_pespl: float
    """Level in the ear simulator of a digital signal that spans -1 to +1."""
    loopback_uv: float
    """Loop-back voltage for a digital value of 1. A screening checks the level against it."""
    low_band_uv: float | None = None
    """The same at low frequencies, against which the wiring is checked. None means `loopback_uv`."""

    def __post_init__(self) -> None:
        self.within("full_scale_db_pespl", 70, 130)
        self.within("loopback_uv", 1, 1e8)
        if self.low_band_uv is not None:
            self.within("low_band_uv", 1, 1e8)

    @property
    def wiring_uv(self) -> float:
        return self.low_band_uv or self.loopback_uv


class Calibration(Section, frozen=True):
    left: EarCalibration
    right: EarCalibration
    delay_ms: float
    """From the current in the earphone to the sound in the ear."""
    date: str | None = None
    """ISO date. None for a simulated earphone."""
    click_zero_db_pespl: float = 35.5
    chirp_zero_db_pespl: float = 31.5
    tone_zero_db_pespl: float = 5.5
    """What 0 dB nHL is for each stimulus. Confirm these for your earphone and ear simulator."""

    def __post_init__(self) -> None:
        self.within("delay_ms", 0, 3)
        for key in ("click_zero_db_pespl", "chirp_zero_db_pespl", "tone_zero_db_pespl"):
            self.within(key, *ZERO_RANGE_DB)

    def ear(self, ear: str) -> EarCalibration:
        return self.left if ear == "left" else self.right

    def half_span(self, stimulus: Stimulus, ear: str, *, or_less: bool = False) -> float:
        """Half the peak-to-peak digital amplitude that plays `stimulus` at its level.

        A level that the earphone cannot play is refused, unless `or_less`.
        """
        zeros = {"click": self.click_zero_db_pespl, "am_tone": self.tone_zero_db_pespl}
        level_db_pespl = stimulus.level_db_nhl + zeros.get(stimulus.kind, self.chirp_zero_db_pespl)
        if stimulus.level_db_nhl > MAX_LEVEL_DB_NHL or level_db_pespl > MAX_LEVEL_DB_PESPL:
            raise InputError(
                f"{stimulus.level_db_nhl:g} dB nHL is {level_db_pespl:g} dB peSPL; the ceiling is "
                f"{MAX_LEVEL_DB_NHL:g} dB nHL and {MAX_LEVEL_DB_PESPL:g} dB peSPL"
            )
        half_span = 10 ** ((level_db_pespl - self.ear(ear).full_scale_db_pespl) / 20)
        # A click lies on one side of zero, so its peak is twice its half span.
        if half_span > 0.5 and not or_less:
            raise InputError(f"the {ear} earphone cannot play {stimulus.level_db_nhl:g} dB nHL unclipped")
        return min(half_span, 0.5)


def simulated_calibration(earphones: Earphones) -> Calibration:
    left, right = map(EarCalibration, earphones.full_scale_db_pespl, earphones.loopback_uv)
    return Calibration(left, right, earphones.delay_ms)
