"""A list of births as babies' details. One bad line refuses the whole list, so that none is passed over."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Literal

from device.recording.subjects import clean_subject
from wavefive_base.errors import InputError
from workstation.archive.identity import search_key
from workstation.programme.births.dates import Order, read_dates
from workstation.programme.births.sheet import read_sheet
from workstation.programme.records import GESTATION_WEEKS, Details, Risk, check_event
from workstation.programme.tables import folded

_BLANKS = {"", "na", "null", "none", "nan", "unknown"}
_SEXES: dict[str, Literal["", "female", "male", "other"]] = {
    **dict.fromkeys(("f", "female", "girl", "w", "weiblich", "feminin", "femenino"), "female"),
    **dict.fromkeys(("m", "male", "boy", "mannlich", "masculin", "masculino"), "male"),
    **dict.fromkeys(("o", "other", "x", "i", "indeterminate"), "other"),
    "u": "",
}
_YES, _NO = (
    {"y", "yes", "1", "10", "true", "t", "x", "j", "ja", "oui", "si", "wahr"},
    {"n", "no", "0", "00", "false", "f", "nein", "non", "falsch"},
)


@dataclass(frozen=True)
class Birth:
    line: int
    identifier: str
    details: Details


@dataclass
class BirthList:
    births: list[Birth]
    headings: dict[str, str]
    notes: list[str]


def read_births(
    content: bytes,
    *,
    dates: Order | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> BirthList:
    sheet = read_sheet(content, encoding, columns or {})
    if not sheet.rows:
        raise InputError("it has a header, but no births")
    days = read_dates(
        {line: _told(cells["born"]) for line, cells in sheet.rows}, dates, sheet.headings["born"]
    )
    births: dict[str, Birth] = {}
    unread: dict[str, int] = {}
    for line, cells in sheet.rows:
        try:
            identifier = _identifier(cells["identifier"], sheet.is_guessed)
            details, fields = _details(cells, days.get(line))
            check_event(details, None)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        unread = dict.fromkeys(fields, line) | unread
        first = births.setdefault(search_key(identifier), Birth(line, identifier, details))
        if first.details != details:
            raise InputError(
                f"lines {first.line} and {line} give different details for the one identifier {identifier!r}"
            )
    notes = sheet.notes + [
        f"some of {sheet.headings[field]!r} was not understood and is left out, first on line {line}"
        for field, line in unread.items()
    ]
    if n_undated := sum(birth.details.born is None for birth in births.values()):
        notes.append(f"births with no date, which count in no coverage: {n_undated}")
    if sheet.is_guessed:
        notes.append(
            "it is not UTF-8, and was read as Windows-1252; "
            "if accents look wrong, import it again and name its encoding"
        )
    return BirthList(list(births.values()), sheet.headings, notes)


def _told(cell: str) -> str:
    return "" if folded(cell) in _BLANKS else cell


def _identifier(cell: str, is_guessed: bool) -> str:
    """An identifier that a spreadsheet has taken for a number would match no wristband."""
    text = re.sub(r"^(\d+)[.,]00?$", r"\1", _told(cell).removeprefix("'"))
    if not text:
        raise InputError("it has no identifier")
    if re.fullmatch(r"(?i)\d([.,]\d+e\+?|e\+)\d+|\d{1,3}(,\d{3})+(\.0+)?", text):
        raise InputError(
            f"a spreadsheet has made the identifier into the number {text}; export that column as text"
        )
    if is_guessed and not text.isascii():
        raise InputError(
            "its identifier is not plain ASCII; save it as CSV UTF-8, or name its encoding (--encoding)"
        )
    return clean_subject(text)


def _details(cells: dict[str, str], born: date | None) -> tuple[Details, list[str]]:
    """With the fields whose cells were not understood."""
    sex, gestation, care = (_told(cells.get(field, "")) for field in ("sex", "gestation", "intensive-care"))
    number = re.match(r"\d+", gestation[:9])
    weeks = int(number[0]) if number else 0
    weeks = weeks // 7 if weeks >= 7 * GESTATION_WEEKS[0] else weeks  # some give it in days
    name, given, family, mother, phone = (
        _text(cells.get(field, "")) for field in ("name", "given", "family", "mother", "phone")
    )
    details = Details(
        name=_full_name(name, given, family),
        born=born,
        sex=_SEXES.get(folded(sex), ""),
        mother=mother,
        phone=phone,
        gestation_weeks=weeks if weeks in GESTATION_WEEKS else None,
        risks=(Risk.INTENSIVE_CARE,) if folded(care) in _YES else (),
    )
    unread = {
        "sex": sex and folded(sex) not in _SEXES,
        "gestation": gestation and weeks not in GESTATION_WEEKS,
        "intensive-care": care and folded(care) not in _YES | _NO,
    }
    return details, [field for field, is_unread in unread.items() if is_unread]


def _full_name(name: str, given: str, family: str) -> str:
    """Beside a column of given names, the column `name` may hold the family name or the whole."""
    if family and (given or not name):
        return f"{given} {family}".strip()
    return name if given in name else f"{given} {name}".strip()


def _text(cell: str) -> str:
    """Na and Null are names, so only what no one is called counts as blank."""
    visible = (c for c in cell if c.isprintable() or c in "\u200c\u200d")  # some scripts spell with joiners
    text = unicodedata.normalize("NFC", "".join(visible)).removeprefix("'")
    return "" if text in ("NULL", "N/A", "n/a", "NA", "#N/A", "NaN", "-", "–") else text
