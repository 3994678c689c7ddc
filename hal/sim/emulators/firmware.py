"""The HackEEG's firmware (v0.3.0) as its serial port shows it: three dialects and their quirks. No I/O.

The stock build can freeze. Its SPI routine for reading one byte returns with interrupts off; every other SPI
routine turns them on as it ends. The Due's USB core moves received bytes to the sketch's buffer only in its
interrupt, or when the sketch reads a byte that is already there, which also turns interrupts on. So a command
whose last act on SPI is to read a register is still answered, and unless another byte came with it, nothing
is ever heard again. The data-ready interrupt stops too.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hal.sim.emulators.chip import REGISTERS, SHORTED, Chip, Hardware
from hal.sim.emulators.sampler import Sampler
from hal.sim.emulators.wire import Encoding, encode
from hal.sim.world import World

VERSION = "v0.3.0"
RESET_S = 1.1
TEXT_ONLY = ("wakeup", "standby", "base64", "hex", "help")


@dataclass(frozen=True)
class Reply:
    code: int = 200
    text: str = "Ok"
    data: object = None
    in_text_mode: str = ""
    """What follows `text` there, in place of `data`."""


class Firmware:
    def __init__(
        self, world: World | None = None, hardware: Hardware | None = None, seed: int | None = None
    ) -> None:
        rng = np.random.default_rng(None if seed is None else seed % 2**128)
        self.chip = Chip(world, hardware or Hardware(), rng)
        self.sampler = Sampler(self.chip, rng)
        self.mode = "text"
        self.streaming = False
        self.interrupts_on = True
        self.busy_s = 0.0
        """How long the last commands would have taken. Whoever keeps time clears it."""
        self._text_encoding: Encoding = "base64"
        self._line = b""
        self._n_active = 0
        self._before_reply = b""
        self._commands: dict[str, Callable[[int, int], Reply | None]] = {
            **dict.fromkeys(("nop", "ledon", "ledoff", "wakeup", "standby"), lambda *_: Reply()),
            "stop": lambda *_: Reply(),  # the START pin is held high, so conversions go on
            "version": lambda *_: Reply(text=VERSION),
            "serialnumber": lambda *_: Reply(501, "Not Implemented"),
            "boardledon": lambda *_: self._board_led(0x80),
            "boardledoff": lambda *_: self._board_led(0x00),
            "base64": lambda *_: self._set_text_encoding("base64"),
            "hex": lambda *_: self._set_text_encoding("hex"),
            "text": lambda *_: self._set_mode("text"),
            "jsonlines": lambda *_: self._set_mode("jsonlines"),
            "messagepack": lambda *_: self._set_mode("messagepack"),
            **{
                name: getattr(self, f"_{name}")
                for name in (
                    "status",
                    "micros",
                    "rreg",
                    "wreg",
                    "reset",
                    "start",
                    "rdatac",
                    "sdatac",
                    "rdata",
                )
            },
            "help": self._help,
        }
        self._set_up_chip()

    @property
    def encoding(self) -> Encoding:
        if self.mode == "text":
            return self._text_encoding
        return "jsonlines" if self.mode == "jsonlines" else "messagepack"

    @property
    def sending(self) -> bool:
        return self.streaming and self.interrupts_on and self.chip.hardware.drdy_connected

    def receive(self, data: bytes) -> bytes:
        """The replies to one USB packet. Lines that come with a change of mode go to the old parser."""
        if not self.interrupts_on:
            return b""
        parse = self._text_command if self.mode == "text" else self._json_command
        *lines, self._line = (self._line + data).split(b"\n")
        self._line = self._line[:256]
        replies = b""
        for line in lines:
            self.interrupts_on = True  # by reading this line's bytes
            reply = parse(line)
            replies += self._before_reply + reply
            self._before_reply = b""
        if self._line:
            self.interrupts_on = True
        return replies

    def frames(self, n: int) -> bytes:
        """What is sent for the next n conversions."""
        return encode(self.sampler.take(n), self.encoding) if self.sending else b""

    def _text_command(self, line: bytes) -> bytes:
        words = line.replace(b"\r", b"")[:128].decode("latin-1").lower().split()
        if not words:
            return b""
        name, needed = words[0], {"rreg": 1, "wreg": 2}.get(words[0], 0)
        if name not in self._commands:
            return b"406 Error: Unrecognized command.\r\n\r\n"
        if len(words) <= needed:
            return (b"403 Error: register missing.", b"404 Error: value missing.")[
                len(words) - 1
            ] + b"\r\n\r\n"
        try:
            arguments = [int(word, 16) for word in words[1 : 1 + needed]]
        except ValueError:
            return b"402 Error: expected hexadecimal digits.\r\n\r\n"
        return self._run(name, arguments)

    def _json_command(self, line: bytes) -> bytes:
        try:
            request = json.loads(line[:256])
        except ValueError:
            return self._format(Reply(400, "Bad Request"))
        name = request.get("COMMAND") if isinstance(request, dict) else None
        if not isinstance(name, str) or name not in self._commands or name in TEXT_ONLY:
            return self._format(Reply(406, "Unrecognized command"))
        given = request.get("PARAMETERS")
        return self._run(
            name, [p if isinstance(p, int) else 0 for p in given] if isinstance(given, list) else []
        )

    def _run(self, name: str, arguments: list[int]) -> bytes:
        first, second, *_ = [*arguments, 0, 0]
        reply = self._commands[name](first & 0xFF, second & 0xFF)
        return self._format(reply) if reply else b""

    def _format(self, reply: Reply) -> bytes:
        if self.mode == "text":
            return f"{reply.code} {reply.text}{reply.in_text_mode}\r\n".encode()
        fields = {"STATUS_CODE": reply.code, "STATUS_TEXT": reply.text, "DATA": reply.data}
        fields = {key: value for key, value in fields.items() if value is not None}
        return json.dumps(fields, separators=(",", ":")).encode() + b"\r\n"

    def _set_up_chip(self) -> None:
        self.chip.reset()
        self.chip.write(REGISTERS["config3"], 0xE0)
        self.chip.write(REGISTERS["gpio"], 0x00)

    def _read_register(self, address: int) -> int:
        self.interrupts_on = not self.chip.hardware.stock_firmware
        return 0 if self.streaming else self.chip.read(address)

    def _count_active(self) -> int:
        if not self.streaming:
            first, n = REGISTERS["ch1set"], self.chip.hardware.n_channels
            self._n_active = sum(self._read_register(first + i) & 7 != SHORTED for i in range(n))
        return self._n_active

    def _set_mode(self, mode: str) -> Reply:
        self.mode = mode
        return Reply()

    def _set_text_encoding(self, encoding: Encoding) -> Reply:
        self._text_encoding = encoding
        return Reply(text=f"Samples will be sent as {encoding}")

    def _board_led(self, level: int) -> Reply:
        self._wreg(REGISTERS["gpio"], self.chip["gpio"] & 0x77 | level)
        return Reply()

    def _help(self, *_: int) -> Reply:
        return Reply(in_text_mode="\r\n".join(["", "Available commands:", *self._commands, ""]))

    def _status(self, *_: int) -> Reply:
        n_channels = self.chip.hardware.n_channels
        rows = [
            ("driver_version", "Driver version", VERSION),
            ("board_name", "Board name", "HackEEG"),
            ("maker_name", "Board maker", "Starcat LLC"),
            ("hardware_type", "Hardware type", "ADS1299" if n_channels == 8 else f"ADS1299-{n_channels}"),
            ("max_channels", "Max channels", n_channels),
            ("active_channels", "Number of active channels", self._count_active()),
        ]
        text = "".join(f"\r\n{label}: {value}" for _, label, value in rows) + "\r\n"
        return Reply(data={key: value for key, _, value in rows}, in_text_mode=text)

    def _micros(self, *_: int) -> Reply:
        now_us = self.sampler.now_us
        return Reply(data=now_us, in_text_mode=f"\r\n{now_us}")

    # While the chip streams it ignores register commands, and the firmware still answers 200.
    def _rreg(self, address: int, _: int) -> Reply:
        value = self._read_register(address)
        return Reply(data=value, in_text_mode=f" (Read Register {address:02X}) \r\n{value:02X}\r\n")

    def _wreg(self, address: int, value: int) -> Reply:
        if not self.streaming:
            self.chip.write(address, value)
        return Reply(in_text_mode=f" (Write Register {address:02X} {value:02X}) \r\n")

    def _reset(self, *_: int) -> Reply:
        self._set_up_chip()
        self.busy_s += RESET_S
        return Reply()

    def _start(self, *_: int) -> Reply:
        self.sampler.number = 0
        return Reply()

    def _rdatac(self, *_: int) -> Reply:
        if not self._count_active():
            return Reply(502, "No Active Channels")
        self.interrupts_on = True  # by sending the chip its opcode
        if not self.streaming:
            self.streaming = True
            self.sampler.begin()
        return Reply()

    def _sdatac(self, *_: int) -> Reply:
        if self.streaming:  # others report a garbled packet after stopping such boards
            self._before_reply = encode(self.sampler.last_sent, self.encoding)[:13]
        self.streaming = False
        return Reply()

    def _rdata(self, *_: int) -> Reply | None:
        """It never reads the chip, and sends the old buffer again."""
        stale = encode(self.sampler.last_sent, self.encoding)
        if self.mode == "text":
            return Reply(in_text_mode="\r\n" + stale.decode().rstrip())
        self._before_reply = stale
        return None
