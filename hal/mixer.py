"""Which card a rig plays through, and that card's volumes and switches, by ALSA's `amixer`."""

import re
import shutil
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass

from hal.errors import SoundError
from hal.interface import Rig

TIMEOUT_S = 10.0
_PLACE = re.compile(r" \(hw:(\d+),\d+\)$")
_BUILT_IN = ("bcm2835", "vc4-hdmi")
"""How the names of a Pi's own jack and HDMI outputs begin."""
_CONTROL = re.compile(
    r"^numid=\d+,(iface=MIXER,.+)\n  ; type=(?:BOOLEAN|INTEGER|ENUMERATED),access=rw(.)(.).*\n"
    r"(?:  ; .*\n)*  : values=(.*)$",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Mixer:
    device: str
    """PortAudio's name, such as `USB Audio Device: - (hw:1,0)` or `default`."""

    @property
    def card(self) -> str:
        """The name without the card's number, which depends on the order in which cards were found."""
        return _PLACE.sub("", self.device)

    @property
    def direct(self) -> bool:
        """Whether it is a card itself, and not a name that ALSA's settings could point elsewhere."""
        return self.card != self.device

    @property
    def built_in(self) -> bool:
        return self.device.startswith(_BUILT_IN)

    def read(self) -> dict[str, str]:
        """Every control that can be set and keeps its value, with that value as `amixer` writes it."""
        return {
            control: values
            for control, inactive, volatile, values in _CONTROL.findall(self._amixer("contents"))
            if inactive == volatile == "-"
        }

    def changed(self, wanted: Mapping[str, str]) -> list[str]:
        found = self.read()
        return [control for control, values in wanted.items() if found.get(control) != values]

    def set(self, wanted: Mapping[str, str]) -> None:
        """Set what differs, and read it back."""
        if not (controls := self.changed(wanted)):
            return
        for control in controls:
            self._amixer("cset", "--", control, wanted[control])
        if controls := self.changed(wanted):
            raise SoundError(f"the sound card does not keep its setting of {control_names(controls)}")

    def _amixer(self, *arguments: str) -> str:
        if shutil.which("amixer") is None:
            raise SoundError("the sound card's volume needs the program amixer: apt install alsa-utils")
        place = _PLACE.search(self.device)
        command = ["amixer", "-D", f"hw:{place[1]}" if place else self.device, *arguments]
        try:
            process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, errors="replace"
            )
            output, errors = process.communicate(timeout=TIMEOUT_S)
        except OSError as error:
            raise SoundError(f"cannot run amixer: {error.strerror}") from error
        except subprocess.TimeoutExpired:
            process.kill()  # and no waiting: a process that is blocked in the kernel does not die
            raise SoundError("the sound card's mixer does not answer: unplug it and plug it in") from None
        if process.returncode:
            why = errors.strip().rpartition("\n")[2]
            raise SoundError(f"cannot use the mixer of {self.card}: {why}")
        return output


def mixer_of(rig: Rig) -> Mixer | None:
    """None where the sound goes to a simulated baby and through no card."""
    mixer: Mixer | None = getattr(rig.sound, "mixer", None)
    return mixer


def control_names(controls: list[str]) -> str:
    return ", ".join(control.partition("name=")[2] or control for control in controls)
