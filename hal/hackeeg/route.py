"""The source `hackeeg:PORT`."""

from collections.abc import Mapping

from hal.hackeeg.ads1299 import BoardSettings
from hal.hackeeg.driver import HackEEG
from hal.hackeeg.port import SerialPort
from hal.interface import Rig
from hal.options import RouteOptions
from hal.sound import LATENCY_MS, open_sound_card

OPTIONS = (
    *("rate", "eeg", "loopback", "sound", "latency_ms", "bias"),
    *("lead_off_na", "series_ohm", "impedance_scale", "test_signal_uv"),
)
EMULATED_SOUND = "socket:"


def open_hackeeg(target: str, options: Mapping[str, str]) -> Rig:
    given = RouteOptions("hackeeg", target, options, OPTIONS)
    settings = BoardSettings(
        rate_hz=given.integer("rate", BoardSettings.rate_hz),
        eeg=given.integer("eeg", BoardSettings.eeg),
        loopback=given.integer("loopback", BoardSettings.loopback),
        bias=given.switch("bias", BoardSettings.bias),
        lead_off_na=given.integer("lead_off_na", BoardSettings.lead_off_na),
        series_ohm=given.number("series_ohm", 0, 100_000, BoardSettings.series_ohm),
        impedance_scale=given.number("impedance_scale", 0.5, 2, BoardSettings.impedance_scale),
        test_signal_uv=given.number("test_signal_uv", 500, 10_000) if "test_signal_uv" in options else None,
    )
    latency_ms = given.number("latency_ms", 20, 400, LATENCY_MS)
    sound_name = given.text("sound")
    if sound_name and sound_name.startswith(EMULATED_SOUND):
        from hal.sim.emulators.standalone import open_standalone

        return open_standalone(given.source, target, settings, sound_name.removeprefix(EMULATED_SOUND))
    port = SerialPort(target)
    try:
        sound = open_sound_card(sound_name, latency_ms)
    except BaseException:
        port.close()
        raise
    return Rig(given.source, HackEEG(port, settings, watch=sound.check), sound)
