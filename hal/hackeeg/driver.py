"""The HackEEG as an Amplifier.

Connecting works from any mode. It resets the chip, writes and reads back each register, and streams the
chip's test signal. A rate counts as delivered if it is within 3 % and that signal's period shows no skipped
samples. The registers are read back again before each screening. The EEG has a gain of 24 (22.35 nV a count)
with the forehead on the positive input, and the loop-backs a gain of 1.

Impedance comes from a 31.25 Hz square wave of current, through both leads and then through each alone. If the
two readings do not add up to the pair's, only the pair is reported. While recording, a direct current of 6 nA
watches for a lead coming off. Two seconds without samples is a lost link.
"""

import contextlib
import time
from collections.abc import Callable

import numpy as np

from hal.errors import HardwareError, LinkLost, SourceError
from hal.hackeeg import ads1299, diagnostics
from hal.hackeeg.ads1299 import BoardSettings, Input, Registers
from hal.hackeeg.decoder import Decoder
from hal.hackeeg.link import Link, Timing
from hal.hackeeg.port import Port, read_pieces
from hal.interface import AmplifierInfo, Check, Event, Impedance, SampleBlock

RATE_TOLERANCE = 0.03
"""The chip's oscillator is specified to 2.5 % over its temperature range."""
TEST_SIGNAL_S = 1.5 / ads1299.TEST_SIGNAL_HZ
NOISE_S = 0.25
SETTLE_S = 0.064
"""Left out at the start of a measurement, after the inputs were switched."""
IMPEDANCE_S = 12 / ads1299.EXCITATION_HZ


class TooSlow(HardwareError):
    """The board answers, but does not deliver the rate that it was set to."""


class HackEEG:
    """Owns `port`. `watch` is called at every read, and may raise to end the acquisition."""

    def __init__(
        self,
        port: Port,
        settings: BoardSettings,
        timing: Timing | None = None,
        watch: Callable[[], None] = lambda: None,
    ) -> None:
        self._port, self._settings, self._timing, self._watch = port, settings, timing or Timing(), watch
        self._link = Link(port, self._timing)
        self._registers: Registers = {}
        self._decoder: Decoder | None = None
        self._lost: str | None = None
        self._heard_mono_s = 0.0
        self._n_useless_bytes = 0
        try:
            version = self._link.connect()
            self._link.command("reset")
            self._n_channels = self._identify()
            self._link.command("messagepack")
            *faster, slowest = [settings.rate_hz] if settings.rate_hz else ads1299.RATE_CODES
            if not any(self._delivers(rate_hz) for rate_hz in faster):
                self._try_rate(slowest)
        except BaseException:
            port.close()
            raise
        self.info = AmplifierInfo(
            name=f"HackEEG {version}, ADS1299 with {self._n_channels} channels",
            rate_hz=self._rate_hz,
            eeg_uv_per_count=ads1299.EEG_UV_PER_COUNT,
            loopback_uv_per_count=ads1299.LOOPBACK_UV_PER_COUNT,
            clip_counts=ads1299.CLIP_COUNTS,
            separate_loopbacks=len(settings.loopback) == 2,
        )

    def start(self) -> None:
        self.stop()
        self._require_stopped()
        self._verify_all()  # a dip in the supply resets the chip, and the Due does not notice
        self._stream({})

    def read(self, timeout_s: float) -> list[Event]:
        self._watch()
        return self._read(timeout_s)

    def stop(self) -> None:
        if self._decoder is None:
            return
        self._decoder = None
        # Only `sdatac` is sure to end the stream: the board holds the chip's START pin high.
        try:
            (self._link.send if self._lost else self._link.command)("sdatac")
        except HardwareError as error:
            self._lost = self._lost or str(error)

    def measure_impedance(self) -> Impedance:
        def measure(positive: bool, negative: bool) -> float:
            changes = ads1299.excitation(self._settings, positive=positive, negative=negative)
            return diagnostics.path_ohm(
                self._capture(changes, IMPEDANCE_S), self._settings, positive + negative
            )

        pair_ohm = measure(True, True)
        if not self._settings.bias:
            return Impedance(pair_ohm)
        return diagnostics.impedance(pair_ohm, measure(True, False), measure(False, True))

    def self_test(self) -> list[Check]:
        self._require_stopped()
        try:
            self._verify_all()
        except LinkLost:
            raise
        except HardwareError as error:
            return [Check("registers", False, str(error))]
        settings = self._settings
        wave = self._capture(ads1299.internal(settings, Input.TEST_SIGNAL), TEST_SIGNAL_S)
        shorted = self._capture(ads1299.internal(settings, Input.SHORTED), NOISE_S)
        return [
            Check("registers", True, f"{len(self._registers)} read back as written"),
            *diagnostics.check_test_signal(wave, settings),
            diagnostics.check_noise(shorted),
        ]

    def close(self) -> None:
        self.stop()
        self._port.close()

    def _identify(self) -> int:
        chip_id = self._link.command("rreg", ads1299.ID)
        n_channels = ads1299.CHANNELS_BY_ID.get(chip_id & 0x1F) if isinstance(chip_id, int) else None
        if n_channels is None:
            raise HardwareError(f"the board's chip is not an ADS1299: its ID register reads {chip_id!r}")
        if max(self._settings.eeg, *self._settings.loopback) > n_channels:
            raise SourceError(f"eeg and loopback must be from 1 to {n_channels} on this board")
        return n_channels

    def _delivers(self, rate_hz: int) -> bool:
        try:
            self._try_rate(rate_hz)
        except TooSlow:
            return False
        return True

    def _try_rate(self, rate_hz: int) -> None:
        """No reply tells which build of the firmware this is, so only streaming shows what it can do."""
        self._rate_hz = rate_hz
        self._recording = ads1299.recording(self._settings, rate_hz, self._n_channels)
        self._configure({})
        time.sleep(self._timing.reference_s)
        # A board that is only just too slow sends evenly spaced frames, like one with a slow clock. But the
        # test signal turns after a fixed number of conversions, so it shows those that were skipped.
        wave = self._capture(ads1299.internal(self._settings, Input.TEST_SIGNAL), TEST_SIGNAL_S)
        found, expected = diagnostics.half_period(wave)
        if 0.9 * expected < found < expected - 1 - wave.n_lost:
            raise self._too_slow(f"skips {1 - found / expected:.1%} of its samples")

    def _configure(self, changes: Registers) -> None:
        """Bring the chip to the recording set-up with these changes. Only what differs is written."""
        for address, value in (self._recording | changes).items():
            if self._registers.get(address) != value:
                self._registers.pop(address, None)
                self._link.command("wreg", address, value)
                self._verify(address, value)
                self._registers[address] = value

    def _verify_all(self) -> None:
        for address, value in self._registers.items():
            self._verify(address, value)

    def _verify(self, address: int, value: int) -> None:
        found = self._link.command("rreg", address)
        if not isinstance(found, int) or (found ^ value) & ~ads1299.READ_ONLY_BITS.get(address, 0):
            raise HardwareError(
                f"ADS1299 register {address:#04x} reads {found!r}, not {value} as written: reseat the shield"
            )

    def _require_stopped(self) -> None:
        if self._lost:
            raise LinkLost(self._lost)
        if self._decoder is not None:
            raise RuntimeError("stop the amplifier first")

    def _stream(self, changes: Registers) -> None:
        self._require_stopped()
        settings = self._settings
        decoder = Decoder(self._rate_hz, self._n_channels, settings.eeg, *settings.loopback)
        self._configure(changes)
        self._link.command("start")
        self._link.command("rdatac")
        self._decoder, self._heard_mono_s, self._n_useless_bytes = decoder, time.monotonic(), 0

    def _read(self, timeout_s: float) -> list[Event]:
        if self._lost:
            raise LinkLost(self._lost)
        if self._decoder is None:
            raise RuntimeError("start the amplifier first")
        bytes_per_s = self._decoder.frame_bytes * self._rate_hz
        if unread := self._link.take_unread():
            pieces = [unread]
        else:
            pieces = read_pieces(self._port, bytes_per_s // 10, timeout_s, self._timing.nap_s)
        events = self._decoder.feed(*pieces)
        if events:
            self._heard_mono_s, self._n_useless_bytes = time.monotonic(), 0
            return events
        self._n_useless_bytes += sum(map(len, pieces))
        if self._n_useless_bytes > bytes_per_s:
            raise self._too_slow("sends no steady stream of samples")
        if time.monotonic() - self._heard_mono_s > self._timing.silence_s:
            # The firmware answers commands whether or not it sees the chip's data-ready line.
            suspect = "its cable" if self._decoder.n_frames else "its cable, and that DRDY is jumpered to D24"
            self._lost = f"no samples from the amplifier for {self._timing.silence_s:g} s: check {suspect}"
            raise LinkLost(self._lost)
        return events

    def _capture(self, changes: Registers, seconds: float) -> diagnostics.Capture:
        """Stream with these register changes, check the rate, and put the registers back."""
        rate_hz = self._rate_hz
        skip, n_wanted = round(SETTLE_S * rate_hz), round(seconds * rate_hz)
        blocks: list[SampleBlock] = []
        self._require_stopped()
        try:
            self._stream(changes)
            decoder = self._decoder
            assert decoder is not None
            n_samples = 0
            while n_samples < skip + n_wanted:
                if decoder.n_frames - n_samples > n_wanted:
                    raise self._too_slow("sends no steady stream of samples")
                for event in self._read(self._timing.retry_s):
                    if isinstance(event, SampleBlock):
                        blocks.append(event)
                        n_samples += len(event.counts)
        finally:
            self.stop()
            if not self._lost:
                with contextlib.suppress(HardwareError):  # `start` tries again, and reports it
                    self._configure({})
        samples = np.concatenate([block.first_sample + np.arange(len(block.counts)) for block in blocks])
        delivered_hz = decoder.rate_hz
        if np.count_nonzero(np.diff(samples) > 1) > 0.002 * len(samples):
            delivered_hz *= len(samples) / (samples[-1] + 1)
        if abs(delivered_hz / rate_hz - 1) > RATE_TOLERANCE:
            raise self._too_slow(f"delivers {delivered_hz:.0f} usable samples a second")
        kept = slice(skip, skip + n_wanted)
        counts = np.concatenate([block.channels() for block in blocks])
        return diagnostics.Capture(samples[kept] - samples[skip], counts[kept], rate_hz)

    def _too_slow(self, finding: str) -> TooSlow:
        advice = "check its USB cable and its clock"
        if self._rate_hz > 8000:
            advice = "the stock firmware stops at 8000, so leave `rate` out or use ?rate=8000"
        return TooSlow(f"set to {self._rate_hz} Hz, the amplifier {finding}: {advice}")
