"""A column of dates. Whether the day or the month comes first is settled for the whole column, or refused."""

import re
from contextlib import suppress
from datetime import date, timedelta
from typing import Literal

from wavefive_base.errors import InputError

Order = Literal["dmy", "mdy", "ymd"]
ORDERS: tuple[Order, ...] = ("dmy", "mdy", "ymd")
RECENT = timedelta(days=3 * 366)
"""A form that could mean another century or another epoch is believed only this far back."""

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_TIME = re.compile(r"(?i)(?:[\s,]+(?:at )?|T)\d{1,2}:\d\d.*$")
_WEEKDAY = re.compile(r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_SPREADSHEET_EPOCH = date(1899, 12, 30)


def as_order(word: str | None) -> Order | None:
    order = next((one for one in ORDERS if one == (word or "").lower()), None)
    if word and not order:
        raise InputError("the order of dates is dmy, mdy or ymd")
    return order


def read_dates(cells: dict[int, str], order: Order | None, heading: str = "") -> dict[int, date]:
    """By line, for the cells that are not empty. A heading such as "DOB (dd/mm/yyyy)" gives the order too."""
    if hint := re.search(r"(?i)\b([dmy])\1+\W([dmy])\2+\W([dmy])\3+\b", heading):
        order = order or next((one for one in ORDERS if one == "".join(hint.groups()).lower()), None)
    cells = {line: text for line, text in cells.items() if text}
    readings = {
        one: {line: _read(text, one) for line, text in cells.items()}
        for one in ([order] if order else ORDERS)
    }
    whole = [
        {line: day for line, day in one.items() if day} for one in readings.values() if all(one.values())
    ]
    if not whole:
        unread = [line for line in cells if not any(one[line] for one in readings.values())]
        if unread:
            shape = f"a date in the order {order}" if order else "a date like 2026-01-31"
            raise InputError(f"line {unread[0]}: {cells[unread[0]][:40]!r} is not {shape}")
        first, second = (next(line for line in cells if not readings[one][line]) for one in ORDERS[:2])
        raise InputError(
            f"its dates are in mixed orders: {cells[first]!r} on line {first}, "
            f"and {cells[second]!r} on line {second}"
        )
    for line in cells:
        if len(days := sorted({one[line] for one in whole})) > 1:
            meanings = " or ".join(f"{day:%d %B %Y}" for day in days)
            raise InputError(
                f"line {line}: {cells[line]!r} could be {meanings}; "
                "give the order of its dates (--dates dmy, mdy or ymd)"
            )
    return whole[0]


def _read(text: str, order: Order) -> date | None:
    """A form that can only be read one way is read that way, whatever the order."""
    text = _WEEKDAY.sub("", _TIME.sub("", text.lstrip("'")))
    with suppress(ValueError):
        if re.fullmatch(r"\d{5}([.,]\d+)?", text):
            return _if_recent(_SPREADSHEET_EPOCH + timedelta(int(text[:5])))
        if packed := re.fullmatch(r"(20\d\d)([01]\d)([0-3]\d)(\d{4}|\d{6})?", text):
            return date(*map(int, packed.groups()[:3]))
        parts = re.findall(r"\d+|[a-z]{3,}", text.lower())
        if len(parts) != 3:
            return None
        if named := [part for part in parts if part.isalpha()]:
            month = _MONTHS.index(named[0][:3]) + 1
            day, year = (part for part in parts if part != named[0])
            day, year = (year, day) if len(day) == 4 else (day, year)
        else:
            order = "ymd" if len(parts[0]) == 4 else order
            day, year, month = parts[order.index("d")], parts[order.index("y")], int(parts[order.index("m")])
        if len(day) <= 2 and len(year) in (2, 4):
            return (
                date(int(year), month, int(day))
                if len(year) == 4
                else _if_recent(date(2000 + int(year), month, int(day)))
            )
    return None


def _if_recent(day: date) -> date | None:
    return day if date.today() - RECENT <= day <= date.today() + timedelta(366) else None
