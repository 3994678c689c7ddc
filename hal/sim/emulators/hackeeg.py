"""The real HackEEG driver, connected through a pseudo-terminal to an emulated board."""

from dataclasses import replace

from hal.hackeeg.ads1299 import BoardSettings
from hal.hackeeg.driver import HackEEG
from hal.hackeeg.link import Timing
from hal.hackeeg.port import SerialPort
from hal.sim.emulators.chip import Hardware
from hal.sim.emulators.firmware import Firmware
from hal.sim.emulators.terminal import TerminalBoard
from hal.sim.world import World

EMULATOR_TIMING = Timing(connect_s=60, reply_s=30, reference_s=0, silence_s=30)
"""An emulator shares its processor with everything else, and may be held up as no board is."""


class _BoardPort(SerialPort):
    """Takes the board with it when closed."""

    def __init__(self, board: TerminalBoard, buffer_bytes: int) -> None:
        self._board = board
        super().__init__(board.path, buffer_bytes)

    def close(self) -> None:
        super().close()
        self._board.close()


def emulated_amplifier(
    world: World, *, fast: bool, seed: int | None = None, hardware: Hardware | None = None
) -> HackEEG:
    """The board waits for a slow host, so only the world's faults lose samples. `close` ends both."""
    hardware = hardware or Hardware(overclocked=world.rate_hz > 8000)
    board = TerminalBoard(Firmware(world, hardware, seed), fast=fast)
    try:
        # A short pipe, 0.09 s, keeps the world less than 0.3 s ahead of the reader.
        port = _BoardPort(board, buffer_bytes=4 * world.rate_hz)
    except BaseException:
        board.close()
        raise
    return HackEEG(
        port,
        BoardSettings(rate_hz=world.rate_hz, loopback=(2, 3) if world.options.loopback == "each" else (2,)),
        replace(EMULATOR_TIMING, nap_s=0) if fast else EMULATOR_TIMING,
    )
