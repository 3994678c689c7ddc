"""Find the table in a list of births: its encoding, its separator, its header and what each column holds."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from device.common.textfile import known_encoding
from wavefive_base.errors import InputError
from workstation.programme.tables import folded

MAX_BYTES, MAX_ROWS, HEADER_WITHIN = 20_000_000, 100_000, 30

HEADINGS = {
    "identifier": "identifier id mrn urn ur pid patientid patientnumber patientno "
    "hospitalnumber hospitalno "
    "hospitalid medicalrecordnumber medicalrecordno medicalrecord recordnumber nhsnumber nhsno chi chinumber "
    "nhi subject patientennummer ipp nhc",
    "name": "name fullname nombre",
    "given": "firstname givenname givennames forename forenames first vorname prenom",
    "family": "lastname familyname surname last nachname nom apellido apellidos",
    "born": "born dob dateofbirth birthdate birthday birth bornon birthdatetime "
    "dateandtimeofbirth datetimeofbirth "
    "deliverydate dateofdelivery geburtsdatum datedenaissance fechadenacimiento",
    "sex": "sex gender geschlecht sexe sexo",
    "mother": "mother mothername mothersname parent parentname guardian carer mutter mere madre",
    "phone": "phone telephone tel mobile phonenumber contactnumber motherphone mothersphone telefon telefono",
    "gestation": "gestation gestationalage ga gestationweeks gestationalweeks "
    "gestationalageweeks gaweeks weeks ssw",
    "intensive-care": "nicu scbu intensivecare nicuadmission",
}
"""By field, as `folded` leaves them."""
_FIELD_OF = {heading: field for field, headings in HEADINGS.items() for heading in headings.split()}
_OF_THE_BABY = re.compile(r"^(?:baby|infant|child|newborn|patient)'?s?\b|\b(?:baby|infant|child)$")


@dataclass
class Sheet:
    headings: dict[str, str]
    """By field, as the file spells them."""
    rows: list[tuple[int, dict[str, str]]]
    """The line's number, and its cells by field."""
    notes: list[str]
    is_guessed: bool
    """Whether the encoding is."""


def read_sheet(content: bytes, encoding: str | None, columns: Mapping[str, str]) -> Sheet:
    """`columns` gives the heading for any field whose heading is unusual or ambiguous."""
    if unknown := columns.keys() - HEADINGS.keys():
        raise InputError(f"there is no field {min(unknown)[:40]!r}; fields: {', '.join(HEADINGS)}")
    text, is_guessed = _decode(content, encoding)
    separator, first, header = _find_header(text, columns)
    places = _places(header, columns)
    sheet = Sheet({field: header[place] for field, place in places.items()}, [], [], is_guessed)
    if unused := [name for place, name in enumerate(header) if name and place not in places.values()]:
        sheet.notes.append(f"columns not used: {', '.join(name[:40] for name in unused[:20])}")
    for line, cells in _rows(text, separator):
        if line <= first or cells == header or not any(map(folded, cells)):
            continue
        if _is_remark(cells):
            sheet.notes.append(f"line {line} was left out, as a total or a remark")
        elif any(cells[len(header) :]):
            raise InputError(
                f"line {line} has more cells than the header; put quotes round any that holds {separator!r}"
            )
        else:
            sheet.rows.append((line, {field: "".join(cells[at : at + 1]) for field, at in places.items()}))
        if len(sheet.rows) > MAX_ROWS:
            raise InputError(f"it has more than {MAX_ROWS:,} rows; split it")
    return sheet


def _decode(content: bytes, encoding: str | None) -> tuple[str, bool]:
    if len(content) > MAX_BYTES:
        raise InputError(f"it is larger than {MAX_BYTES // 10**6} MB; split it")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b")):
        raise InputError("it is a workbook, a PDF or a compressed file; save it as CSV UTF-8")
    known = known_encoding(content, encoding)
    try:
        return content.decode(known or "utf-8").replace("\ufeff", "").rstrip("\x1a\0"), False
    except LookupError:
        raise InputError(f"{str(encoding)[:40]!r} is not the name of an encoding") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        # Western text has an accent here and there. Other scripts, misread, give runs of them or symbols.
        with suppress(UnicodeError):
            text = content.decode("cp1252")
            if not (known or re.search(r"[^\0-\x7f\xa0]{3}|[^\0-\x7f\xa0À-ÿŠšŒœ‘’“”–—°º]", text)):
                return text, True
    raise InputError(
        f"line {line} is not {known or 'UTF-8'} text; save it as CSV UTF-8, or name its encoding (--encoding)"
    )


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines, first = io.StringIO(text, newline=None).readlines(), 1
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if reader.line_num > first:  # strictly, or an unclosed quote would swallow the births after it
                list(csv.reader(lines[first - 1 : reader.line_num], reader.dialect, strict=True))
            yield first, [" ".join(re.sub(r'^="(.*)"$', r"\1", cell.strip()).split()) for cell in cells]
            first = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {first} opens a quote that it does not close") from None


def _find_header(text: str, columns: Mapping[str, str]) -> tuple[str, int, list[str]]:
    """The row, under any separator, that names the most fields. Titles may stand above it."""
    best: tuple[int, str, int, list[str]] = (0, "", 0, [])
    for separator in ",;\t|":
        with suppress(InputError):
            for line, cells in _rows(text[:100_000], separator):
                if line > HEADER_WITHIN:
                    break
                fields = {_field(cell, columns) for cell in cells} - {None}
                if len(fields) > best[0]:
                    best = (len(fields), separator, line, cells)
    if not best[0]:
        raise InputError(
            "it has no header; its first row must name the columns, such as MRN, Name, Date of birth"
        )
    return best[1:]


def _field(heading: str, columns: Mapping[str, str]) -> str | None:
    if chosen := [field for field, name in columns.items() if folded(name) == folded(heading)]:
        return chosen[0]
    plain = re.sub(r"\(.*?\)|\[.*?]", "", heading.casefold().replace("_", " ").replace("’", "'")).strip()
    if re.search(r"\((?:mother|mum|mom|father)", heading.casefold()):
        plain = f"mother {plain}"
    without_baby = re.sub(r"^(?:baby|infant|child|patient)s?", "", folded(_OF_THE_BABY.sub("", plain)))
    field = _FIELD_OF.get(folded(plain)) or _FIELD_OF.get(without_baby)
    return None if field in columns else field


def _places(header: list[str], columns: Mapping[str, str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for place, heading in enumerate(header):
        if (field := _field(heading, columns)) and field in places and field in ("identifier", "born"):
            both = f"{header[places[field]]!r} and {heading!r}"
            raise InputError(
                f"both {both} could be the column {field!r}; name one (--column {field}=HEADING)"
            )
        if field:
            places.setdefault(field, place)
    for field in ("identifier", "born", *columns):
        if field not in places:
            among = ", ".join(heading[:40] for heading in header[:30])
            raise InputError(
                f"no column {field!r} was found among {among}; name it (--column {field}=HEADING)"
            )
    return places


def _is_remark(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    is_total = re.match(r"(?i)(grand |sub)?totals?\b|(count|sum|summe|gesamt)\b|#\s|\(\d+ rows?", filled[0])
    return bool(is_total) or (
        len(filled) == 1
        and bool(re.search(r"[^\W\d]{3}\W* .*[^\W\d]{2}|^[^\W\d]{4,}:? \d+\W\d+\W", filled[0]))
    )
