"""An emulated HackEEG and its baby, for another process to open as it would real equipment.

python -m hal.sim.emulators.standalone /tmp/ttyACM0 sim:normal

It prints the source to use. The socket in that source carries the sound to the baby, and marks results as
simulated. Without the `loopback` option the board is wired summed. It runs the stock firmware at 8 kHz,
unless given --rebuilt.
"""

import argparse
import contextlib
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Self

from hal.errors import SourceError
from hal.hackeeg.driver import HackEEG
from hal.hackeeg.port import SerialPort
from hal.hackeeg.route import HackEEGOptions
from hal.interface import Rig
from hal.options import read_options
from hal.sim.emulators.chip import Hardware
from hal.sim.emulators.earphones import EarphoneServer, RemoteSound
from hal.sim.emulators.firmware import Firmware
from hal.sim.emulators.hackeeg import EMULATOR_TIMING
from hal.sim.emulators.terminal import TerminalBoard
from hal.sim.options import parse_options
from hal.sim.world import World

PATIENCE_S = 0.1
"""Longer than a board's, because the emulator's own thread can be held up."""


class StandaloneHackEEG:
    """`path` is a link to the port, which comes and goes as udev's would.

    Unless `fast`, the board keeps to the clock, takes its time to boot and reset, and drops conversions
    when the host stops reading. Behind the stock firmware the world runs at 8 kHz, whatever it was made for.
    """

    def __init__(
        self,
        path: Path,
        world: World,
        *,
        fast: bool = False,
        seed: int | None = None,
        hardware: Hardware | None = None,
    ) -> None:
        hardware = hardware or Hardware()
        self.world = world = world.at_rate(8000) if hardware.slow else world
        self._path, self._fast, self._seed, self._hardware = path, fast, seed, hardware
        self._board: TerminalBoard | None = None
        self.source = f"hackeeg:{path}?sound=socket:{path}.sound"
        if world.options.loopback == "each":
            self.source += "&loopback=2,3"
        if world.rate_hz == 8000 and not hardware.slow:
            self.source += f"&rate={world.rate_hz}"
        self._earphones = EarphoneServer(Path(f"{path}.sound"), world)
        try:
            self.plug()
        except BaseException:
            self.close()
            raise

    def plug(self) -> None:
        """Power up a fresh board."""
        self.unplug()
        firmware = Firmware(self.world, self._hardware, self._seed)
        self._board = TerminalBoard(firmware, fast=self._fast, patience_s=PATIENCE_S, delays=not self._fast)
        self._board.link(self._path)

    def unplug(self) -> None:
        if self._board is not None:
            self._board.close()

    def close(self) -> None:
        self.unplug()
        self._earphones.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_standalone(source: str, target: str, texts: Mapping[str, str], card: str | None) -> Rig:
    """The other process's end. Whatever plays to simulated earphones is marked as simulated."""
    settings = read_options(HackEEGOptions, "hackeeg", texts)
    sound = RemoteSound(texts["sound"].removeprefix("socket:"))
    amplifier = HackEEG(
        SerialPort(target), settings, replace(EMULATOR_TIMING, nap_s=0.002), watch=sound.check
    )
    return Rig(source, amplifier, sound, simulated=True, earphones=sound.earphones)


def main() -> None:
    parser = argparse.ArgumentParser(description="An emulated HackEEG with a simulated baby behind it.")
    parser.add_argument("path", type=Path, help="where the serial port is to appear")
    parser.add_argument("baby", nargs="?", default="sim:normal", help="a sim: source")
    parser.add_argument("--fast", action="store_true", help="outrun real time")
    parser.add_argument("--rebuilt", action="store_true", help="the firmware built with native SPI")
    parser.add_argument("--seed", type=int)
    arguments = parser.parse_args()
    try:
        world = World(parse_options(arguments.baby), arguments.seed)
        hardware = Hardware(stock_firmware=not arguments.rebuilt)
        board = StandaloneHackEEG(
            arguments.path, world, fast=arguments.fast, seed=arguments.seed, hardware=hardware
        )
    except (SourceError, OSError) as error:
        parser.error(f"cannot emulate {arguments.baby} at {arguments.path}: {error}")
    with board, contextlib.suppress(KeyboardInterrupt):
        print(board.source, flush=True)
        print("Enter pulls the cable or plugs it in; Ctrl-D ends.", file=sys.stderr)
        for _ in sys.stdin:
            (board.unplug if arguments.path.is_symlink() else board.plug)()
            print("plugged in" if arguments.path.is_symlink() else "unplugged", flush=True)


if __name__ == "__main__":
    main()
