"""The programme's rules, which an administrator sets."""

from typing import Annotated

import msgspec

from workstation.archive.layout import Archive, read_record, write_record

FOLDER = "programme"
_Months = Annotated[int, msgspec.Meta(ge=1, le=36)]


class Rules(msgspec.Struct, frozen=True, kw_only=True):
    format: int = 1
    screen_by_months: _Months = 1
    diagnose_by_months: _Months = 3
    intervene_by_months: _Months = 6
    refers_before_diagnosis: Annotated[int, msgspec.Meta(ge=1, le=5)] = 2
    """After so many REFERs a later PASS no longer clears a baby, since every try is a chance to pass."""
    both_ears_at_one_visit: bool = True
    """Both ears must pass within 24 hours of each other."""
    intensive_care_refers_at_once: bool = True
    lost_after_missed: Annotated[int, msgspec.Meta(ge=1, le=20)] = 3
    """Appointments missed in a row."""
    risk_review_months: Annotated[int, msgspec.Meta(ge=0, le=60)] = 9
    """The age by which a baby who passed with a risk factor is seen again. 0 is never."""


def read_rules(archive: Archive) -> Rules:
    path = archive.root / FOLDER / "rules.json"
    return read_record(path, Rules) if path.exists() else Rules()


def write_rules(archive: Archive, rules: Rules) -> None:
    write_record(archive.root / FOLDER / "rules.json", rules)
