"""All the checks, in the order in which a fault in one explains the next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from device.doctor import equipment, pickup, system
from device.doctor.findings import Finding, Ready, Status
from device.doctor.loopback import check_loopback
from device.recording.protocol import Protocol
from device.storage.store import Store
from hal.interface import Rig
from wavefive_base.errors import InputError, OperationError

RigCheck = Callable[[Rig], Finding]
FASTEST_HZ = 16_000


class Unavailable(OperationError):
    """The rig is in use, which is no fault."""


@dataclass(frozen=True)
class Box:
    """The service, or a process that has the equipment to itself."""

    store: Store
    protocol: Protocol
    calibration_days: int
    simulated: Callable[[], bool]
    """Known for sure only once the rig has been opened."""
    on_rig: Callable[[RigCheck], Finding]
    """Runs a check where the rig may be used, opening it if need be."""
    workstation: Callable[[], Finding]
    tick: Callable[[], None] = lambda: None
    """Called often during a long check, which it may end by raising."""
    root: Path = Path("/")


def checkup(box: Box, ready: Ready | None) -> Iterator[Finding]:
    """With no `ready`, nobody is there to help."""
    yield system.check_gpio(box.root)
    yield system.check_root(box.root)
    yield system.check_data(box.root, box.store, box.protocol, FASTEST_HZ)
    yield system.check_clock(box.store)
    yield box.workstation()
    yield from _check_equipment(box, ready)


def _check_equipment(box: Box, ready: Ready | None) -> Iterator[Finding]:
    yield (amplifier := _attempt(box, "amplifier", equipment.check_amplifier))
    finding, stored = equipment.check_calibration(
        box.store.root, box.simulated(), box.calibration_days, box.store.clock.now()
    )
    yield finding
    if amplifier.status is not Status.OK:
        for name in ("sound card", "mixer", "loop-back", "mains", "pick-up"):
            yield Finding(name, Status.NOT_CHECKED, "it needs the amplifier", "see above")
        return
    yield (card := _attempt(box, "sound card", partial(equipment.check_card, stored=stored)))
    yield _attempt(box, "mixer", partial(equipment.check_mixer, stored=stored))
    # A calibration made on another card says nothing of how loud this one is.
    calibration = stored.calibration if stored and card.status is not Status.FAILED else None
    yield (loopback := _attempt(box, "loop-back", partial(check_loopback, calibration=calibration)))
    yield _guided(box, ready, "mains", pickup.SHORT_THE_INPUTS, partial(pickup.check_mains, tick=box.tick))
    if loopback.status not in (Status.OK, Status.WARNING) or (calibration is None and not box.simulated()):
        yield Finding("pick-up", Status.NOT_CHECKED, "it needs a calibration and the loop-back", "see above")
    else:
        check = partial(pickup.check_pick_up, protocol=box.protocol, calibration=calibration, tick=box.tick)
        yield _guided(box, ready, "pick-up", pickup.CLAMP_THE_TUBES, check)


def _guided(box: Box, ready: Ready | None, name: str, instruction: str, check: RigCheck) -> Finding:
    if ready is None or not ready(instruction):
        why = "it needs a person" if ready is None else "skipped"
        return Finding(name, Status.NOT_CHECKED, why, "run `doctor` at a terminal, and follow its steps")
    return _attempt(box, name, check)


def _attempt(box: Box, name: str, check: RigCheck) -> Finding:
    """Equipment trouble is this check's failure, and the others still run."""
    try:
        return box.on_rig(check)
    except Unavailable as error:
        return Finding(name, Status.NOT_CHECKED, str(error), "run `doctor` again when the box is idle")
    except (InputError, OperationError, OSError) as error:
        return Finding(name, Status.FAILED, str(error), "mend that, and run `doctor` again")
