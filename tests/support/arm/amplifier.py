"""The emulated HackEEG and its baby. They run on the host, so the guest does only the box's own work.

The guest's sound card sends frames all the time, silent or not. Their count is the clock here, which keeps
the board in step with the guest however slowly that runs.
"""

import select
import threading
from contextlib import redirect_stdout, suppress
from functools import cache

import numpy as np

from deploy.rehearsal import rehearse
from hal.interface import SOUND_RATE_HZ
from hal.sim.emulators.firmware import Firmware
from hal.sources import simulated_world

_FRAME_BYTES = 8
_SECOND_BYTES = _FRAME_BYTES * SOUND_RATE_HZ
_LEAD_BYTES = round(0.32 * _SECOND_BYTES)
"""The world pulls its sound up to 0.3 s ahead. The box sees this as the latency of its sound card."""


class Amplifier:
    def __init__(self, usb, sound, baby, seed):
        _compile_the_simulator()
        self._usb, self._sound, self._seed = usb, sound, seed
        self._world = simulated_world(f"{baby}&rate=8000&output_latency_ms=15", seed)
        self._world.sound.start(self._render)
        self._n_bytes_heard = 0
        self._latest = self._unplayed = self._unsent = b""
        self._due_s = self._busy_until_s = 0.0
        self._tick = threading.Condition()
        self.power_up()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def now_s(self):
        return self._n_bytes_heard / _SECOND_BYTES

    def power_up(self):
        """With the stock firmware."""
        with self._tick:
            self._firmware, self._unsent = Firmware(self._world, None, self._seed), b""

    def sleep(self, seconds):
        """By the guest's clock."""
        end_s = self.now_s + seconds
        with self._tick:
            while self.now_s < end_s and self._thread.is_alive():
                self._tick.wait(1)

    def meter_db(self):
        """What a sound level meter on the louder earphone reads of a steady tone."""
        self.sleep(0.6)
        with self._tick:
            end = len(self._latest) - self._n_bytes_heard % _FRAME_BYTES
            peaks = np.abs(_frames(self._latest[end - _SECOND_BYTES // 10 : end])).max(axis=0)
        return self._world.earphones.full_scale_db_pespl[peaks.argmax()] + 20 * np.log10(peaks.max())

    def _run(self):
        with suppress(ConnectionError):
            while True:
                to_send = [self._usb] if self._unsent and self.now_s >= self._busy_until_s else []
                readable, writable, _ = select.select([self._sound, self._usb], to_send, [])
                with self._tick:
                    if writable:
                        self._unsent = self._unsent[self._usb.send(self._unsent[:16384]) :]
                    for cable in readable:
                        if not (data := cable.recv(_SECOND_BYTES // 10)):
                            return
                        (self._hear if cable is self._sound else self._obey)(data)

    def _obey(self, data):
        firmware = self._firmware
        if not firmware.streaming:
            part_of_a_frame = self._n_bytes_heard % _FRAME_BYTES
            self._unplayed, self._due_s = bytes(_LEAD_BYTES + part_of_a_frame), self.now_s
        self._unsent += firmware.receive(data)
        self._busy_until_s = max(self._busy_until_s, self.now_s + firmware.busy_s)
        firmware.busy_s = 0.0

    def _hear(self, data):
        self._n_bytes_heard += len(data)
        self._latest = (self._latest + data)[-_SECOND_BYTES // 5 :]
        if self._firmware.streaming:
            self._unplayed += data
            rate_hz = self._firmware.chip.true_rate_hz
            if (n := int((self.now_s - self._due_s) * rate_hz)) > 0:
                self._due_s += n / rate_hz
                self._unsent += self._firmware.frames(n)
        self._tick.notify_all()

    def _render(self, n):
        sound, self._unplayed = self._unplayed[: n * _FRAME_BYTES], self._unplayed[n * _FRAME_BYTES :]
        return _frames(sound)


@cache
def _compile_the_simulator():
    """Otherwise the board would fall silent for seconds when it is first asked for samples."""
    with redirect_stdout(None):
        rehearse(wire=True)


def _frames(data):
    return np.frombuffer(data, "<f4").reshape(-1, 2)
