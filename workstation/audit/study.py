"""Which recordings are audited, and the audit of one, which is what a worker does."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from device.common.errors import DamagedRecording
from device.recording.reader import Recording
from device.recording.results import Ear, EarResult
from hal.sim.options import parse_options
from hal.sim.population import Baby, draw_baby
from wavefive_base.errors import InputError
from workstation.audit.background import FEWEST_SLOTS, read_background
from workstation.audit.rescreen import Draw, rescreen
from workstation.audit.response import KnownResponse
from workstation.learning.inputs import LeftOut, gather

SIZES_UV = (0.15, 0.2, 0.3)
MOST_SIZES, SIZE_RANGE_UV = 12, (0.01, 10)
_NOISE_IS_REAL = ("", LeftOut.DOUBTFUL, LeftOut.WIRING, LeftOut.CONTROL, LeftOut.PICK_UP)
"""These are no fair sample of a response, but the noise in them is as much the ward's as any."""


@dataclass(frozen=True)
class Plan:
    seed: int
    draws: int = 10
    """Deaf ears for each recording. They come in pairs."""
    sizes_uv: tuple[float, ...] = SIZES_UV
    response: str = "sim:term"
    """The simulated population whose responses are added."""

    def check(self) -> None:
        low, high = SIZE_RANGE_UV
        if len(self.sizes_uv) > MOST_SIZES or not all(low <= size <= high for size in self.sizes_uv):
            raise InputError(
                f"--size must be from {low:g} to {high:g} µV, and given at most {MOST_SIZES} times"
            )
        if not all(ear.hears and ear.amplitude_uv > 0 for ear in self.baby(b"").ears):
            raise InputError(f"--response {self.response}: both ears must have a response to add")

    def baby(self, key: bytes) -> Baby:
        return draw_baby(parse_options(self.response), np.random.default_rng([0, *key]))


@dataclass(frozen=True)
class Audited:
    id: str
    baby: str
    """Equal for recordings of one baby. A worker cannot know, and gives the recording's id."""
    protocol: str
    alpha: float
    simulated: bool
    seconds: float
    deaf: list[Draw] = field(default_factory=list)
    """Empty if it has too little EEG, like the next."""
    hearing: dict[float, list[Draw]] = field(default_factory=dict)
    """By the response's size."""
    control: dict[Ear, tuple[EarResult, float]] | None = None
    """Of a control run: what the box said, and the highest log evidence on the way."""


def choose_recordings(paths: list[Path], simulated: bool) -> tuple[dict[Path, str], dict[str, str]]:
    """The baby of each recording to audit, and why each of the others is left out."""
    found = gather(paths, simulated=simulated)
    reasons: dict[str, str] = {LeftOut.SIMULATED: "simulated, and --simulated is not given"}
    babies = {one.folder: one.baby for one in found if one.left_out in _NOISE_IS_REAL}
    others = (one for one in found if one.folder not in babies)
    return babies, {str(one.folder): reasons.get(one.left_out, str(one.left_out)) for one in others}


def audit_recording(plan: Plan, folder: Path) -> Audited | str:
    """Or why it is left out."""
    try:
        recording = Recording(folder)
        if recording.result is None:
            return "it is not finished"
        background = read_background(recording)
    except DamagedRecording as error:
        return f"{error.file}: {error.problem}"
    except InputError as error:
        return str(error)
    header, setup, deaf, hearing = recording.header, background.setup, [], {}

    def key(purpose: object) -> bytes:
        return hashlib.sha256(
            f"audit {plan.seed} {header.sequence} {setup.schedule_key} {purpose}".encode()
        ).digest()

    if len(background.slots_uv) >= FEWEST_SLOTS:
        deaf = [draw for pair in range(-(-plan.draws // 2)) for draw in rescreen(background, key(pair))]
        baby = plan.baby(key("baby"))
        for size_uv in plan.sizes_uv:
            hearing[size_uv] = rescreen(background, key("response"), KnownResponse(baby, size_uv, setup))
    elif not header.control:
        return f"it has fewer than {FEWEST_SLOTS} whole slots of EEG"
    said = {ear: (one, background.played_log_peaks[ear]) for ear, one in recording.result.ears.items()}
    return Audited(
        id=header.id,
        baby=header.id,
        protocol=f"{setup.protocol.name}, chain {setup.chain}",
        alpha=setup.protocol.decision.alpha,
        simulated=setup.simulated,
        seconds=len(background.slots_uv) / setup.protocol.stimulus.rate_hz,
        deaf=deaf,
        hearing=hearing,
        control=said if header.control else None,
    )
