"""The source `hackeeg:PORT`."""

from collections.abc import Mapping
from dataclasses import dataclass

from hal.hackeeg.ads1299 import BoardSettings
from hal.hackeeg.driver import HackEEG
from hal.hackeeg.port import SerialPort
from hal.interface import Rig
from hal.options import integer, number, read_options, switch
from hal.sound import LATENCY_MS, open_sound_card


@dataclass(frozen=True)
class HackEEGOptions:
    rate: int = integer(BoardSettings.rate_hz)
    eeg: int = integer(BoardSettings.eeg)
    loopback: int = integer(BoardSettings.loopback)
    sound: str | None = None
    latency_ms: float = number(20, 400, LATENCY_MS)
    bias: bool = switch(BoardSettings.bias)
    lead_off_na: int = integer(BoardSettings.lead_off_na)
    series_ohm: float = number(0, 100_000, BoardSettings.series_ohm)
    impedance_scale: float = number(0.5, 2, BoardSettings.impedance_scale)
    test_signal_uv: float | None = number(500, 10_000)

    def board(self) -> BoardSettings:
        same_names = vars(self).keys() - {"rate", "sound", "latency_ms"}
        return BoardSettings(self.rate, **{name: getattr(self, name) for name in same_names})


def open_hackeeg(source: str, target: str, texts: Mapping[str, str]) -> Rig:
    given = read_options(HackEEGOptions, "hackeeg", texts)
    settings = given.board()
    port = SerialPort(target)
    try:
        sound = open_sound_card(given.sound, given.latency_ms)
    except BaseException:
        port.close()
        raise
    return Rig(source, HackEEG(port, settings, watch=sound.check), sound)
