"""The source `alsa:DEVICE`."""

from collections.abc import Mapping

from hal.alsa.driver import DuplexCard, Wiring
from hal.interface import Rig
from hal.options import RouteOptions
from hal.sound import LATENCY_MS, find_devices, portaudio, stream_settings

OPTIONS = ("full_scale_uv", "loopback_full_scale_uv", "eeg", "loopback", "latency_ms")


def open_alsa(target: str, options: Mapping[str, str]) -> Rig:
    given = RouteOptions("alsa", target, options, OPTIONS)
    eeg = given.integer("eeg", 2 if given.integer("loopback", 2) == 1 else 1)
    wiring = Wiring(
        full_scale_uv=given.number("full_scale_uv", 10, 1e6),
        loopback_full_scale_uv=given.number("loopback_full_scale_uv", 10, 1e8),
        eeg=eeg,
        loopback=given.integer("loopback", 3 - eeg),
    )
    settings = stream_settings(given.number("latency_ms", 20, 400, LATENCY_MS))
    devices = find_devices(input=target, output=target)
    card = DuplexCard(
        portaudio().query_devices(devices[0])["name"],
        wiring,
        lambda callback: portaudio().Stream(device=devices, callback=callback, **settings),
    )
    return Rig(given.source, card, card.sound)
