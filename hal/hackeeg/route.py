"""The source `hackeeg:PORT`."""

from collections.abc import Mapping
from dataclasses import dataclass

from hal.hackeeg.ads1299 import BoardSettings
from hal.hackeeg.driver import HackEEG
from hal.hackeeg.port import SerialPort
from hal.interface import Rig
from hal.options import number, read_options
from hal.sound import LATENCY_MS, open_sound_card


@dataclass(frozen=True)
class HackEEGOptions(BoardSettings):
    sound: str | None = None
    latency_ms: float = number(20, 400, LATENCY_MS)


def open_hackeeg(source: str, target: str, texts: Mapping[str, str], card: str | None) -> Rig:
    given = read_options(HackEEGOptions, "hackeeg", texts)
    port = SerialPort(target)
    try:
        sound = open_sound_card(given.sound, given.latency_ms, card)
    except BaseException:
        port.close()
        raise
    return Rig(source, HackEEG(port, given, watch=sound.check), sound)
