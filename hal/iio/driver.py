"""An IIO converter as an Amplifier.

The kernel reports no loss. A buffer found full has probably refused scans, and becomes a gap whose size is
estimated. A missed interrupt leaves no trace here: the loop-back shows it, and in bulk the delivered rate.

Sweeps around a missed interrupt are dropped, and the timing is found again. If under 95 % of the rate arrives
over 5 s, the link counts as lost. With no rate given, 16 kHz is tried for 2 s and 8 kHz is the fallback. The
rate is read back, and one that the kernel has rounded is refused. Scale and sample layout come from sysfs,
and two loop-back channels must have the same gain.
"""

import contextlib
import os
import select
import time
from collections.abc import Callable
from dataclasses import dataclass

from hal.errors import HardwareError, LinkLost, SourceError
from hal.iio.scans import ScanDecoder, ScanType, parse_type
from hal.iio.sysfs import Device
from hal.inputs import check_inputs
from hal.interface import LOOPBACK, RIGHT_LOOPBACK, AmplifierInfo, Check, Event, Gap, Impedance, SampleBlock
from hal.options import channels, integer

BUFFER_SCANS = 1 << 15
"""A power of two, to which the kernel would round it up anyway."""
SILENCE_S = 2.0
RATES_HZ = (16_000, 8_000)
RATE_WINDOW_S, PROBE_S = 5.0, 2.0
LEAST_RATE = 0.95
"""Of nominal: 2.5 % for the chip's oscillator, and as much again for the timing of reads."""


@dataclass(frozen=True)
class IioSettings:
    """Channels are the N of `in_voltageN`."""

    rate_hz: int | None = integer(None, name="rate")
    """None for the fastest that the kernel keeps up with."""
    eeg: int = integer(0)
    loopback: tuple[int, ...] = channels(1)
    """Of both ears summed, or of the left and the right."""

    def __post_init__(self) -> None:
        if self.rate_hz not in (None, *RATES_HZ):
            raise SourceError(f"rate = {self.rate_hz} must be 8000 or 16000")
        if len({self.eeg, *self.loopback}) <= len(self.loopback) or min(self.eeg, *self.loopback) < 0:
            raise SourceError("eeg and loopback must be different channels, counted from 0")


class IioAmplifier:
    """`watch` is called at every read, and may raise to end the acquisition."""

    def __init__(
        self,
        device: Device,
        settings: IioSettings,
        watch: Callable[[], None] = lambda: None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._device, self._settings, self._watch, self._clock = device, settings, watch, clock
        self._decoder: ScanDecoder | None = None
        self._next_sample = self._window_sample = 0
        self._heard_mono_s = self._window_mono_s = 0.0
        # Only one process can hold the device, so this comes before any setting is touched.
        self._fd = device.open()
        self._poll = select.poll()
        self._poll.register(self._fd, select.POLLIN)
        try:
            self._set_up(settings.rate_hz or RATES_HZ[0])
            if settings.rate_hz is None and not self._keeps_up():
                self._set_up(RATES_HZ[1])
        except BaseException:
            os.close(self._fd)
            raise

    def start(self) -> None:
        self.stop()
        while self._take(1 << 20):
            pass
        self._device.write(f"{self._device.buffer}/enable", 1)
        self._decoder = ScanDecoder(*self._channels)
        self._next_sample = self._window_sample = 0
        self._heard_mono_s = self._window_mono_s = self._clock()

    def read(self, timeout_s: float) -> list[Event]:
        if self._decoder is None:
            raise RuntimeError("start the amplifier first")
        self._watch()
        self._poll.poll(1000 * max(0.0, timeout_s))
        counts = self._decoder.feed(self._take(BUFFER_SCANS * self._decoder.scan_bytes))
        now_mono_s = self._clock()
        if not len(counts):
            if now_mono_s - self._heard_mono_s > SILENCE_S:
                raise LinkLost(
                    f"no samples from {self._device.name} for {SILENCE_S:g} s: check its DRDY wire"
                )
            return []
        if self.info.separate_loopbacks:
            counts[:, LOOPBACK] += counts[:, RIGHT_LOOPBACK]
        events: list[Event] = [SampleBlock.from_channels(self._next_sample, counts)]
        self._next_sample += len(counts)
        if len(counts) == BUFFER_SCANS:
            n_lost = max(1, round((now_mono_s - self._heard_mono_s) * self.info.rate_hz) - BUFFER_SCANS)
            events.append(Gap(self._next_sample, n_lost))
            self._next_sample += n_lost
        self._heard_mono_s = now_mono_s
        self._check_rate(now_mono_s)
        return events

    def stop(self) -> None:
        if self._decoder is not None:
            self._decoder = None
            with contextlib.suppress(HardwareError):
                self._device.write(f"{self._device.buffer}/enable", 0)

    def measure_impedance(self) -> Impedance:
        return Impedance()

    def self_test(self) -> list[Check]:
        return check_inputs(self)

    def close(self) -> None:
        self.stop()
        if self._fd >= 0:
            os.close(self._fd)
        self._fd = -1

    def _set_up(self, rate_hz: int) -> None:
        device, settings = self._device, self._settings
        self._channels = self._configure(rate_hz)
        eeg_uv, loopback_uv, *right_uv = map(self._uv_per_count, (settings.eeg, *settings.loopback))
        if right_uv not in ([], [loopback_uv]):
            raise HardwareError(f"the two loop-back channels of {device.name} must have the same gain")
        self.info = AmplifierInfo(
            name=f"IIO {device.read('name')}",
            rate_hz=rate_hz,
            eeg_uv_per_count=eeg_uv,
            loopback_uv_per_count=loopback_uv,
            clip_counts=2 ** (min(kind.bits for _, kind in self._channels) - 1) - 1,
            separate_loopbacks=bool(right_uv),
        )

    def _keeps_up(self) -> bool:
        """Timed from the first scans, since a converter takes a while to start."""
        self.start()
        try:
            while not self.read(0.25):
                pass
            first_sample, first_mono_s = self._next_sample, self._heard_mono_s
            while (elapsed_s := self._heard_mono_s - first_mono_s) < PROBE_S:
                self.read(0.25)
        finally:
            self.stop()
        return self._next_sample - first_sample >= LEAST_RATE * self.info.rate_hz * elapsed_s

    def _configure(self, rate_hz: int) -> list[tuple[int, ScanType]]:
        device, settings = self._device, self._settings
        stems = [f"{device.channels}/in_voltage{n}" for n in (settings.eeg, *settings.loopback)]
        switches = [device.first_of(f"{stem}_en") for stem in stems]
        device.write(f"{device.buffer}/enable", 0)  # a killed process may have left it running
        frequency = device.first_of("sampling_frequency", "in_voltage_sampling_frequency")
        device.write(frequency, rate_hz)
        if abs((found_hz := device.number(frequency)) - rate_hz) > 0.01 * rate_hz:
            raise HardwareError(f"{device.name} runs at {found_hz:g} Hz when asked for {rate_hz}")
        for path in sorted((device.folder / device.channels).glob("*_en")):
            switch = f"{device.channels}/{path.name}"
            device.write(switch, int(switch in switches))
        device.write(f"{device.buffer}/length", BUFFER_SCANS)
        device.write(f"{device.buffer}/watermark", rate_hz // 10)
        return [
            (int(device.number(f"{stem}_index")), parse_type(device.read(f"{stem}_type"))) for stem in stems
        ]

    def _uv_per_count(self, channel: int) -> float:
        attribute = self._device.first_of(f"in_voltage{channel}_scale", "in_voltage_scale")
        if (scale_mv := self._device.number(attribute)) <= 0:
            raise HardwareError(f"{attribute} of {self._device.name} reads {scale_mv:g}, which is no scale")
        return 1000 * scale_mv

    def _take(self, n_bytes: int) -> bytes:
        try:
            if data := os.read(self._fd, n_bytes):
                return data
        except BlockingIOError:
            return b""
        except OSError as error:
            raise LinkLost(str(self._device.explain("read", error))) from error
        raise LinkLost(f"the converter {self._device.name} is gone")

    def _check_rate(self, now_mono_s: float) -> None:
        if (elapsed_s := now_mono_s - self._window_mono_s) < RATE_WINDOW_S:
            return
        delivered_hz = (self._next_sample - self._window_sample) / elapsed_s
        self._window_sample, self._window_mono_s = self._next_sample, now_mono_s
        if delivered_hz < LEAST_RATE * self.info.rate_hz:
            raise HardwareError(
                f"{self._device.name} delivers {delivered_hz:.0f} samples a second, not {self.info.rate_hz}: "
                "the kernel is missing interrupts. Raise the SPI clock, or use ?rate=8000"
            )
