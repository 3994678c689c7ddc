"""The source `alsa:DEVICE`."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass

from hal.alsa.driver import DuplexCard, Wiring
from hal.interface import Rig
from hal.options import integer, number, read_options
from hal.sound import LATENCY_MS, find_devices, mixer_for, portaudio, stream_settings


@dataclass(frozen=True)
class AlsaOptions:
    full_scale_uv: float = number(10, 1e6, MISSING)
    loopback_full_scale_uv: float = number(10, 1e8, MISSING)
    eeg: int | None = integer(None)
    loopback: int | None = integer(None)
    latency_ms: float = number(20, 400, LATENCY_MS)


def open_alsa(source: str, target: str, texts: Mapping[str, str], card: str | None) -> Rig:
    given = read_options(AlsaOptions, "alsa", texts)
    # Naming either input is enough: the other signal takes the other input.
    usual_eeg = 2 if given.loopback == 1 else 1
    eeg = usual_eeg if given.eeg is None else given.eeg
    loopback = 3 - eeg if given.loopback is None else given.loopback
    wiring = Wiring(given.full_scale_uv, given.loopback_full_scale_uv, eeg, loopback)
    settings = stream_settings(given.latency_ms)
    devices = find_devices(card, input=target, output=target)
    duplex = DuplexCard(
        portaudio().query_devices(devices[0])["name"],
        wiring,
        lambda callback: portaudio().Stream(device=devices, callback=callback, **settings),
    )
    duplex.sound.mixer = mixer_for(devices[1])
    return Rig(source, duplex, duplex.sound)
