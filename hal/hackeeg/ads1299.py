"""The ADS1299's registers, and what this project writes to them (TI datasheet SBAS499C, section 9.6)."""

from dataclasses import dataclass
from enum import IntEnum

from hal.errors import SourceError
from hal.options import channels, integer, number, switch

ID, CONFIG1, CONFIG2, CONFIG3, LOFF, CH1SET = range(6)
BIAS_SENSP, BIAS_SENSN, LOFF_SENSP, LOFF_SENSN = range(0x0D, 0x11)
GPIO, CONFIG4 = 0x14, 0x17

CHANNELS_BY_ID = {0x1C: 4, 0x1D: 6, 0x1E: 8}
"""By the low five bits; the others are a revision number."""
READ_ONLY_BITS = {CONFIG3: 0x01}
RATE_CODES = {16_000: 0x90, 8_000: 0x91}
"""Fastest first."""
LEAD_OFF_CODES = {6: 0x00, 24: 0x04}
"""By nanoamperes. The chip's other two codes drive microamperes, and are left out on purpose."""

CLIP_COUNTS = 2**23 - 1
LOOPBACK_UV_PER_COUNT = 4.5e6 / 2**23
EEG_UV_PER_COUNT = LOOPBACK_UV_PER_COUNT / 24
GAIN_24, GAIN_1, POWERED_DOWN = 0x60, 0x00, 0x81

EXCITATION_HZ = 31.25
TEST_SIGNAL_HZ = 2.048e6 / 2**20
"""Both divide the ADC's own clock, so their period in samples is exact."""

Registers = dict[int, int]


class Input(IntEnum):
    ELECTRODES = 0
    SHORTED = 1
    TEST_SIGNAL = 5


@dataclass(frozen=True)
class BoardSettings:
    """How the board is wired and run. Channels count from 1."""

    rate_hz: int | None = integer(None, name="rate")
    """None for the fastest that the board delivers."""
    eeg: int = integer(1)
    loopback: tuple[int, ...] = channels(2)
    """Of both ears summed, or of the left and the right."""
    bias: bool = switch(True)
    lead_off_na: int = integer(6)
    series_ohm: float = number(0, 100_000, 4990.0)
    """The board's resistor in each lead."""
    impedance_scale: float = number(0.5, 2, 1.0)
    """The true lead-off current is its nominal value divided by this."""
    test_signal_uv: float | None = number(500, 10_000)
    """Peak to peak, once measured on a board known to be good."""

    def __post_init__(self) -> None:
        if self.rate_hz not in (None, *RATE_CODES):
            raise SourceError(f"rate = {self.rate_hz} must be 8000 or 16000")
        if self.lead_off_na not in LEAD_OFF_CODES:
            raise SourceError(
                f"lead_off_na = {self.lead_off_na} must be 6 or 24: microamperes are refused on a baby"
            )
        if len({self.eeg, *self.loopback} & set(range(1, 9))) <= len(self.loopback):
            raise SourceError("eeg and loopback must be different channels from 1 to 8")


def recording(settings: BoardSettings, rate_hz: int, n_channels: int) -> Registers:
    """Every register that matters, in the order of writing. A 6 nA direct current watches the leads."""
    eeg_bit = 1 << settings.eeg - 1
    return {
        CONFIG3: 0xEC if settings.bias else 0xE0,
        CONFIG1: RATE_CODES[rate_hz],
        CONFIG2: 0xC0,
        LOFF: LEAD_OFF_CODES[6],
        **{CH1SET + i: POWERED_DOWN for i in range(n_channels)},
        **_inputs(settings, Input.ELECTRODES, Input.ELECTRODES),
        BIAS_SENSP: eeg_bit * settings.bias,
        BIAS_SENSN: eeg_bit * settings.bias,
        LOFF_SENSP: eeg_bit,
        LOFF_SENSN: eeg_bit,
        GPIO: 0x00,  # low outputs, so that none floats
        CONFIG4: 0x02,
    }


def excitation(settings: BoardSettings, *, positive: bool, negative: bool) -> Registers:
    """Changes that drive a square wave of current through one lead or both."""
    eeg_bit = 1 << settings.eeg - 1
    return {
        LOFF: LEAD_OFF_CODES[settings.lead_off_na] | 0x02,
        LOFF_SENSP: eeg_bit * positive,
        LOFF_SENSN: eeg_bit * negative,
    }


def internal(settings: BoardSettings, eeg: Input) -> Registers:
    """Changes that cut off the electrodes. The loop-back gets the test signal: one input must be live."""
    return {CONFIG2: 0xD1, LOFF_SENSP: 0, LOFF_SENSN: 0, **_inputs(settings, eeg, Input.TEST_SIGNAL)}


def _inputs(settings: BoardSettings, eeg: Input, loopback: Input) -> Registers:
    loopbacks = {CH1SET + channel - 1: GAIN_1 | loopback for channel in settings.loopback}
    return {CH1SET + settings.eeg - 1: GAIN_24 | eeg, **loopbacks}
