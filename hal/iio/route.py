"""The source `iio:DEVICE`."""

from collections.abc import Mapping

from hal.iio.driver import IioAmplifier, IioSettings
from hal.iio.sysfs import find_device
from hal.interface import Rig
from hal.options import RouteOptions
from hal.sound import LATENCY_MS, open_sound_card

OPTIONS = ("rate", "eeg", "loopback", "sound", "latency_ms")


def open_iio(target: str, options: Mapping[str, str]) -> Rig:
    given = RouteOptions("iio", target, options, OPTIONS)
    settings = IioSettings(
        rate_hz=given.integer("rate", IioSettings.rate_hz),
        eeg=given.integer("eeg", IioSettings.eeg),
        loopback=given.integer("loopback", IioSettings.loopback),
    )
    latency_ms = given.number("latency_ms", 20, 400, LATENCY_MS)
    device = find_device(target)
    sound = open_sound_card(given.text("sound"), latency_ms)
    return Rig(given.source, IioAmplifier(device, settings, watch=sound.check), sound)
