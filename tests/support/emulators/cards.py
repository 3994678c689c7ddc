"""The sound cards of a Pi, as PortAudio lists them and `amixer` prints them."""

from types import SimpleNamespace
from unittest.mock import Mock

from hal.errors import SoundError
from hal.mixer import Mixer

JACK, HDMI, USB, HAT = (
    "bcm2835 Headphones: -",
    "vc4-hdmi-0: MAI PCM i2s-hifi-0",
    "USB Audio Device: -",
    "DAC: HiFi",
)
VOLUME = "iface=MIXER,name='Speaker Playback Volume'"
CONTENTS = """\
numid=2,iface=CARD,name='Keep Interface'
  ; type=BOOLEAN,access=rw------,values=1
  : values=off
numid=6,iface=MIXER,name='Speaker Playback Volume'
  ; type=INTEGER,access=rw---R--,values=2,min=-10,max=37,step=0
  : values={volume}
  | dBminmax-min=-37.00dB,max=0.00dB
numid=7,iface=MIXER,name='Filter',index=1
  ; type=ENUMERATED,access=rw------,values=1,items=2
  ; Item #0 'Sharp'
  ; Item #1 'Slow'
  : values=1
numid=8,iface=MIXER,name='Headphone Jack'
  ; type=BOOLEAN,access=r-------,values=1
  : values=on
numid=9,iface=MIXER,name='Peak'
  ; type=INTEGER,access=rw-v----,values=1,min=0,max=9,step=0
  : values=3
"""


def install_amixer(monkeypatch):
    """Returns the card: its `volume`, and whether that is `stuck` or the card `gone`."""
    card = SimpleNamespace(volume="20,20", stuck=False, gone=False)

    def amixer(_, verb, *arguments):
        if card.gone:
            raise SoundError("cannot use the mixer")
        if verb == "cset" and arguments[1] == VOLUME and not card.stuck:
            card.volume = arguments[2]
        return CONTENTS.format(volume=card.volume)

    monkeypatch.setattr(Mixer, "_amixer", amixer)
    return card


def install_cards(monkeypatch, *cards):
    """In the order in which the kernel found them."""
    names = [*(f"{card} (hw:{number},0)" for number, card in enumerate(cards)), "sysdefault", "default"]
    devices = [{"index": i, "name": name, "max_output_channels": 2} for i, name in enumerate(names)]

    def query_devices(wanted=None, kind=None):
        if wanted is None:
            return devices[-1] if kind else devices
        if isinstance(wanted, int):
            return devices[wanted]
        (found,) = [device for device in devices if wanted in device["name"]]
        return found

    def nothing(*_, **__):
        pass

    module = SimpleNamespace(query_devices=query_devices, PortAudioError=OSError, _initialized=False)
    module._initialize = module.check_output_settings = nothing
    module.OutputStream = Mock()
    monkeypatch.setattr("hal.sound.portaudio", lambda: module)
