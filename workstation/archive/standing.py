"""What is amiss between a box and the archive. It is worked out at each contact, so a page only reads it."""

import time
from collections import Counter
from dataclasses import dataclass

from msgspec.structs import replace

from device.outbox import gaps
from device.outbox.wire import Hello, LogOutline, sequence_of
from workstation.archive.boxes import Boxes, LastContact
from workstation.archive.erasures import Erasures
from workstation.archive.holdings import Held
from workstation.archive.index import stems_in
from workstation.archive.intake import Owner
from workstation.archive.layout import Archive, last_restore
from workstation.archive.rows import Stage

BOOTS_KEPT = 8
MAX_GAPS = 1000
ALTERNATING_S = 1800
"""Boxes greet every few minutes, so two that share an id show it well within this time."""


@dataclass(frozen=True)
class Standing:
    contact: LastContact | None
    cloned: bool
    to_erase: int
    """Erased recordings of which the box may still have a copy."""
    silent_since_restore: bool

    def warnings(self) -> list[str]:
        contact, said = self.contact, []
        is_old = contact is not None and contact.cannot_reconcile
        remedy = " Run `wavefive upload --again` on it, or import its card." if is_old else ""
        if contact and contact.missing:
            doubt = "" if contact.log else " A power cut can also skip a number."
            said.append(f"The archive lacks {gaps.in_words(contact.missing)} of this box.{remedy}{doubt}")
        if contact and contact.incomplete and contact.hello and not contact.hello.waiting:
            said.append(f"Recordings that lack samples, though nothing waits: {contact.incomplete}.{remedy}")
        if self.cloned:
            said.append(
                "Two boxes go by this id: a card was cloned, or put back from an image. The results of both "
                "are kept. Run `wavefive identity --new` on the copy, and enrol it under a name of its own."
            )
        if self.to_erase:
            when = "once it is upgraded" if is_old else "at its next contact"
            said.append(
                f"Erased recordings that the box may still hold: {self.to_erase}. It erases them {when}."
            )
        if self.silent_since_restore:
            said.append(
                "Not heard from since the archive was restored, so its latest results may be missing."
            )
        return said


def standing(archive: Archive, box_id: str) -> Standing:
    contact, restored = Boxes(archive).contact(box_id), last_restore(archive)
    owner = Owner(box_id, contact.log.formerly if contact and contact.log else {})
    n_erased = sum(owner.owns(maker, name) for name, maker in Erasures(archive).boxes.items())
    is_silent = restored is not None and (contact is None or contact.unix_s < restored.unix_s)
    return Standing(
        contact=contact,
        cloned=contact is not None and is_cloned(archive, box_id, contact),
        to_erase=max(0, n_erased - (contact.erased if contact else 0)),
        silent_since_restore=is_silent and not _is_revoked(archive, box_id),
    )


def _is_revoked(archive: Archive, box_id: str) -> bool:
    return any(box_id in box.ids and not box.token_sha256 for box in Boxes(archive).all())


def is_cloned(archive: Archive, box_id: str, contact: LastContact) -> bool:
    """A doubled number ceases to count once a copy has said that it took a new id after it."""
    alternates = (contact.alternated_unix_s or 0) > time.time() - ALTERNATING_S
    if alternates or not contact.doubled:
        return alternates
    others = map(Boxes(archive).contact, stems_in(archive.contacts))
    logs = [other.log for other in others if other and other.log]
    parted = [log.formerly[box_id] for log in logs if box_id in log.formerly]
    return contact.doubled > max(parted, default=0)


def note_contact(
    archive: Archive,
    box_id: str,
    held: list[Held],
    *,
    hello: Hello | None = None,
    log: LogOutline | None = None,
    erased: int | None = None,
    card_software: str = "",
) -> LastContact:
    before = Boxes(archive).contact(box_id) or LastContact(1, 0, None)
    log = log if log or hello else before.log  # a few recordings imported by hand say nothing of it
    parted = max(log.formerly.values(), default=0) if log else 0  # earlier numbers are another id's
    uses = Counter(number for name in {one[0] for one in held} if (number := sequence_of(name)) > parted)
    contact = replace(
        before,
        unix_s=time.time(),
        hello=hello,
        card_software=card_software,
        log=log,
        missing=gaps.find_gaps(uses, log)[:MAX_GAPS],
        incomplete=sum(state == Stage.ARRIVING for _, state, _ in held),
        doubled=max((number for number, n in uses.items() if n > 1), default=0),
        erased=before.erased if erased is None else erased,
    )
    if hello and hello.boot_id:
        others = [boot for boot in before.boots if boot != hello.boot_id]
        contact = replace(contact, boots=[*others, hello.boot_id][-BOOTS_KEPT:])
        if hello.boot_id in before.boots[:-1]:
            contact = replace(contact, alternated_unix_s=contact.unix_s)
    Boxes(archive).note_contact(box_id, contact)
    return contact
