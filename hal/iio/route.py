"""The source `iio:DEVICE`."""

from collections.abc import Mapping
from dataclasses import dataclass

from hal.iio.driver import IioAmplifier, IioSettings
from hal.iio.sysfs import find_device
from hal.interface import Rig
from hal.options import number, read_options
from hal.sound import LATENCY_MS, open_sound_card


@dataclass(frozen=True)
class IioOptions(IioSettings):
    sound: str | None = None
    latency_ms: float = number(20, 400, LATENCY_MS)


def open_iio(source: str, target: str, texts: Mapping[str, str], card: str | None) -> Rig:
    given = read_options(IioOptions, "iio", texts)
    device = find_device(target)
    sound = open_sound_card(given.sound, given.latency_ms, card)
    return Rig(source, IioAmplifier(device, given, watch=sound.check), sound)
