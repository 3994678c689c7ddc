"""Choose the protocol to run: the newest approved one that this box can accept, or else its own.

The workstation is trusted with the prior alone, which can make a screening slow but a PASS never false.
"""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
from msgspec.structs import replace

from device.common.errors import StorageError
from device.exam.chains import examine
from device.outbox.approved import Approved, Shelf, differences, short
from device.outbox.wire import MAX_REFUSAL_CHARS, ProtocolInUse
from device.recording.protocol import Protocol
from device.recording.results import CHAIN, Setup
from wavefive_base.errors import InputError


@dataclass(frozen=True)
class Choice:
    own: Protocol
    """The box's own protocol, when this was chosen."""
    protocol: Protocol
    digest: str | None = None
    refusal: str | None = None
    """Why the newest approved protocol is not the one chosen."""

    def in_use(self) -> ProtocolInUse:
        return ProtocolInUse(self.protocol.name, self.digest, self.refusal)


class _Outline(msgspec.Struct, frozen=True):
    chain: int


def choose(data: Path, own: Protocol, proven: Setup) -> Choice:
    """`proven` is a set-up with which a screening can begin."""
    shelf, refusal = Shelf(data), None
    for digest in reversed(shelf.standing()):
        try:
            protocol = accept(shelf.content(digest), own, proven.simulated)
            if protocol != proven.protocol:
                _try_out(replace(proven, protocol=protocol))
        except InputError as error:
            said = "".join(c if c.isascii() and c.isprintable() else "?" for c in str(error))
            refusal = refusal or f"{short(digest)} is not used: {said}"[:MAX_REFUSAL_CHARS]
        else:
            choice = Choice(own, protocol, digest, refusal)
            break
    else:
        choice = Choice(own, own, None, refusal)
    with suppress(StorageError):  # it is only news for the workstation
        shelf.note_in_use(choice.in_use())
    return choice


def accept(content: bytes, own: Protocol, simulated: bool) -> Protocol:
    try:
        if (chain := msgspec.json.decode(content, type=_Outline).chain) != CHAIN:
            raise InputError(f"it is for signal chain {chain}, and this box has {CHAIN}")
        protocol = msgspec.json.decode(content, type=Approved).protocol
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"this release cannot read it: {error}") from None
    if changed := differences(own, protocol):
        raise InputError(f"only the prior may differ from the box's own, not {', '.join(changed)}")
    if protocol.prior and protocol.prior.simulated and not simulated:
        raise InputError("it was learnt from simulated babies")
    return protocol


def _try_out(setup: Setup) -> None:
    """Now, rather than with a baby waiting."""
    try:
        examine(setup)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"the detector cannot start with it: {error}") from None
