"""An ADS1299 as its registers and its converted codes show it, wired to a simulated baby."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hal.sim.emulators.wire import STATUS_MARK
from hal.sim.world import World

REGISTERS = {
    "id": 0x00,
    "config1": 0x01,
    "config2": 0x02,
    "config3": 0x03,
    "loff": 0x04,
    "ch1set": 0x05,
    "bias_sensp": 0x0D,
    "loff_sensp": 0x0F,
    "loff_sensn": 0x10,
    "gpio": 0x14,
    "config4": 0x17,
}
READ_ONLY = (0x00, 0x12, 0x13)
GAINS = (1, 2, 4, 6, 8, 12, 24, 24)
CURRENTS_NA = (6, 24, 6_000, 24_000)
ELECTRODE, SHORTED, TEST = 0, 1, 5
SERIES_OHM = 4990.0
OPEN_OHM = 1e9
LEAD_IN = 16
"""Conversions before the world's sample 0, as many as the driver lets settle."""


@dataclass(frozen=True)
class Hardware:
    """Which board this is, and what is wrong with it. The baby is on channel 1."""

    chip_id: int = 0x3E
    stock_firmware: bool = True
    """It leaves interrupts off after reading a register, and is too slow for 16 kSPS."""
    overclocked: bool = False
    """Lets the stock firmware reach 16 kSPS, as no real Due does, for a world made at that rate."""
    drdy_connected: bool = True
    """Not so with the jumper where the shield is shipped with it."""
    separate_loopbacks: bool | None = None
    """The left on channel 2 and the right on 3, or else their sum on 2. None: as the host expects."""
    bias_electrode: bool = True
    clock_error: float = 0.0
    """On top of the world's."""
    noise_factor: float = 1.0
    gain_factor: float = 1.0
    stuck_register: int | None = None

    @property
    def slow(self) -> bool:
        return self.stock_firmware and not self.overclocked

    @property
    def n_channels(self) -> int:
        return 4 + 2 * (self.chip_id & 0x03)


class Chip:
    def __init__(self, world: World | None, hardware: Hardware, rng: np.random.Generator) -> None:
        self.world, self.hardware = world, hardware
        self.peak_current_na = 0
        """The largest lead-off current that the registers have ever selected."""
        self._rng = rng
        self.reset()

    def reset(self) -> None:
        channels = [0x61 * (i < self.hardware.n_channels) for i in range(8)]
        self._registers = [self.hardware.chip_id, 0x96, 0xC0, 0x60, 0, *channels, *[0] * 7, 0x0F, 0, 0, 0]

    def __getitem__(self, name: str) -> int:
        return self._registers[REGISTERS[name]]

    def read(self, address: int) -> int:
        return self._registers[address] if address < len(self._registers) else 0

    def write(self, address: int, value: int) -> None:
        absent = 5 + self.hardware.n_channels <= address < 13 or address >= len(self._registers)
        if not (absent or address in READ_ONLY or address == self.hardware.stuck_register):
            self._registers[address] = value
        self.peak_current_na = max(self.peak_current_na, self._current_na)

    @property
    def channel_settings(self) -> list[int]:
        return self._registers[5 : 5 + self.hardware.n_channels]

    @property
    def rate_hz(self) -> int:
        return 16_000 >> (self["config1"] & 7)

    @property
    def true_rate_hz(self) -> float:
        clock = self.world.true_rate_hz / self.world.rate_hz if self.world else 1.0
        return self.rate_hz * (clock + self.hardware.clock_error)

    @property
    def recording(self) -> bool:
        """Whether it is set to record the baby, as opposed to testing itself or the electrodes."""
        return self["ch1set"] & 0x87 == ELECTRODE and not self["loff"] & 3

    @property
    def live_world(self) -> World | None:
        """The world, if its time runs with these conversions. It knows only its own rate."""
        return self.world if self.world and self.recording and self.world.rate_hz == self.rate_hz else None

    def convert(self, first: int, n: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """Status words and codes (a column a channel, up to the last one powered) of n conversions."""
        conversions = np.arange(first, first + n)
        powered = [i for i, setting in enumerate(self.channel_settings) if not setting & 0x80]
        codes = np.zeros((n, max(powered, default=0) + 1), np.int32)
        status = np.full(n, STATUS_MARK | self["gpio"] >> 4 & ~self["gpio"] & 0x0F, np.int32)
        separate = self._separate_loopbacks
        from_world = np.zeros((2 + separate, n), np.float32)
        if (world := self.live_world) and (n_real := min(n, first + n - LEAD_IN)) > 0:
            from_world[:, n - n_real :] = world.advance_channels(n_real)[: len(from_world)]
            if self["config4"] & 0x02 and (off := world.faults.electrode_off_sample) is not None:
                status[max(0, off + LEAD_IN - first) :] |= (self["loff_sensp"] & 1) << 12
        if separate:
            # The world gives the sum and the right ear's share. Taking whole codes from the sum leaves the
            # left ear's, and lets the driver's sum be the world's to the last count.
            uv_per_code = 4.5e6 / 2**23
            summed, right = np.rint(from_world[1:] / uv_per_code)
            from_world[1:] = (summed - right) * uv_per_code, right * uv_per_code
        for i in powered:
            setting = self.channel_settings[i]
            gain = GAINS[setting >> 4 & 7]
            if world and i < len(from_world) and setting & 7 == ELECTRODE:
                input_uv = from_world[i]
            else:
                input_uv = self._own_signal_uv(i, setting & 7, conversions) + self._noise_uv(gain, n)
            scaled = input_uv * self.hardware.gain_factor / (4.5e6 / gain / 2**23)
            codes[:, i] = np.clip(np.rint(scaled), -(2**23), 2**23 - 1)
        return status, codes

    @property
    def _separate_loopbacks(self) -> bool:
        if self.world is None or self.world.options.loopback != "each":
            return False
        wired = self.hardware.separate_loopbacks
        return not self.channel_settings[2] & 0x80 if wired is None else wired

    @property
    def _current_na(self) -> int:
        return CURRENTS_NA[self["loff"] >> 2 & 3]

    def _noise_uv(self, gain: int, n: int) -> NDArray[np.float64]:
        """The offset, and noise by the datasheet's figures for gains 1 and 24."""
        converter_uv, amplifier_uv = (21.7, 1.39) if self.rate_hz == 16_000 else (6.9, 0.75)
        rms_uv = np.hypot(converter_uv / gain, amplifier_uv) * self.hardware.noise_factor
        return self._rng.normal(60.0, rms_uv, n)

    def _own_signal_uv(self, channel: int, mux: int, conversions: NDArray[np.int64]) -> NDArray[np.float64]:
        seconds = conversions / self.rate_hz
        if mux == TEST and self["config2"] & 0x10:
            hz = (2.048e6 / 2**21, 2.048e6 / 2**20, 0.0, 0.0)[self["config2"] & 3]
            return 1875.0 * (2 if self["config2"] & 0x04 else 1) * _square(hz * seconds)
        if mux == ELECTRODE and channel == 0:
            hz = (0.0, 7.8125, 31.25, self.rate_hz / 4)[self["loff"] & 3]
            driven_uv = 1e-3 * self._current_na * self._driven_ohm() * _square(hz * seconds + 0.13)
            # An electrode's offset and drift, mains hum and slow EEG are there to be seen past.
            hum_uv = 20 * np.sin(2 * np.pi * 50 * seconds) + 30 * np.sin(2 * np.pi * 2.7 * seconds)
            return driven_uv + hum_uv + 8000 + 150 * seconds
        return np.zeros(len(conversions))

    def _driven_ohm(self) -> float:
        positive, negative = self["loff_sensp"] & 1, self["loff_sensn"] & 1
        has_return = self.hardware.bias_electrode and self["config3"] & 0x04
        if positive != negative and not has_return:
            return OPEN_OHM
        leads_ohm = self.world.electrode_ohm if self.world else (OPEN_OHM, OPEN_OHM)
        return sum(
            min(ohm, OPEN_OHM) + SERIES_OHM
            for ohm, on in zip(leads_ohm, (positive, negative), strict=True)
            if on
        )


def _square(cycles: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(cycles % 1 < 0.5, 1.0, -1.0)
