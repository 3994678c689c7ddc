"""Commands and replies, in the firmware's JSON dialect."""

import json
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hal.errors import HardwareError, LinkLost
from hal.hackeeg.port import Port

REPLY = re.compile(rb'\{"STATUS_CODE":\d{3},[ -~]{0,400}\}\r\n')
MAX_REPLY_BYTES = 512
END = b"\n "
"""The space keeps the stock firmware alive. It reads a register with interrupts off and leaves them so, and
only an interrupt takes in USB data. But reading a byte that it already holds turns them on again. So a spare
byte follows each line in the same write, and the parser skips it at the start of the next."""
WAIT_STEP_S = 0.5
"""A long wait is made in steps, which is how `hal.guard` tells it from a blocked call."""

Reply = dict[str, Any]


@dataclass(frozen=True)
class Timing:
    """How long the driver waits. The defaults are for a real board."""

    connect_s: float = 6.0
    """The board may have just been plugged in, and takes 2.6 s to boot."""
    retry_s: float = 0.5
    reply_s: float = 3.0
    """`reset` takes 1.1 s."""
    reference_s: float = 0.15
    silence_s: float = 2.0
    nap_s: float = 0.05


class Link:
    def __init__(self, port: Port, timing: Timing) -> None:
        self._port, self._timing = port, timing
        self._unread = b""

    def connect(self) -> str:
        """Silence a board in any mode, streaming or not, and return its firmware version."""
        deadline_mono_s = time.monotonic() + self._timing.connect_s
        while time.monotonic() < deadline_mono_s:
            # The line feed ends a half-typed command. In text mode the word switches mode, and in the
            # others it earns an error; either way JSON comes back, and only then is it safe to go on.
            self._port.write(b"\njsonlines" + END)
            if not self._await(lambda _: True, self._timing.retry_s):
                continue
            self.send("sdatac")
            self.send("status")  # not `version`, which some revisions know only in text mode
            status = self._await(lambda reply: isinstance(reply.get("DATA"), dict), self._timing.retry_s)
            if status:
                # Earlier tries may still be answered. Nothing sent so far returns a number, and this does.
                self.send("micros")
                if self._await(lambda reply: isinstance(reply.get("DATA"), int), self._timing.reply_s):
                    return str(status["DATA"].get("driver_version", "of unknown version"))
        raise HardwareError(
            "no HackEEG answers on this port: unplug it and plug it in again. A new Due must be flashed "
            "first. If its LED blinks without end, it cannot find the ADS1299: check the shield's jumpers"
        )

    def send(self, name: str, *parameters: int) -> None:
        self._port.write(json.dumps({"COMMAND": name, "PARAMETERS": parameters}).encode() + END)

    def command(self, name: str, *parameters: int) -> Any:
        """Send one command, and return the DATA of its reply. Frames before the reply are thrown away."""
        self.send(name, *parameters)
        reply = self._await(lambda _: True, self._timing.reply_s)
        if reply is None:
            raise LinkLost(f"the amplifier did not answer `{name}`: unplug it and plug it in again")
        if reply["STATUS_CODE"] != 200:
            raise HardwareError(
                f"the amplifier refused `{name}`: {reply['STATUS_CODE']} {reply.get('STATUS_TEXT')!r}"
            )
        return reply.get("DATA")

    def take_unread(self) -> bytes:
        """What came after the last reply."""
        unread, self._unread = self._unread, b""
        return unread

    def _await(self, wanted: Callable[[Reply], bool], timeout_s: float) -> Reply | None:
        deadline_mono_s = time.monotonic() + timeout_s
        while True:
            while match := REPLY.search(self._unread):
                self._unread = self._unread[match.end() :]
                try:
                    reply: Reply = json.loads(match[0])
                except ValueError:
                    continue
                if wanted(reply):
                    return reply
            if (left_s := deadline_mono_s - time.monotonic()) <= 0:
                return None
            self._unread = self._unread[-MAX_REPLY_BYTES:] + self._port.read(
                1 << 16, min(left_s, WAIT_STEP_S)
            )
