"""Read a TOML file into a typed, frozen object.

Keys, choices and true/false may be in any letter case. What could mean two things is refused, with the mend.
The file may be in any Unicode encoding, or in a Windows code page if all its values are ASCII.
"""

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from device.common.textfile import read_text
from wavefive_base.errors import InputError

T = TypeVar("T")

MAX_BYTES = 1_000_000

_BOOLEAN = re.compile(r"(?im)^([^=#\n]+=[ \t]*)(true|false)(?=[ \t]*(?:#|$))")
_BLANKS = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u3000": " ", "\u200b": None})
_ADVICE = (
    (r"=\s*[-+]?[1-9]\d{0,2}([, '’]\d{3})+\s*(#|$)", "use a decimal point, and no thousands separator"),
    (r"=\s*[-+]?[\d.]*\d,\d", "write a decimal point, not a decimal comma"),
    (r"=\s*[“”„‘’«]", 'use plain quotes (") in place of typographic ones'),
    (r"=\s*[\u2212\u2013]", "use a plain hyphen as the minus sign"),
    (r'=\s*"[^"]*\\', "put text with backslashes in single quotes"),
    (r"=\s*[-+]?(\.\d|\d+\.(\D|$))", "write a digit on both sides of the decimal point"),
    (r"=\s*[-+]?0\d+\s*(#|$)", "leave out the leading zero"),
    (r"=\s*[-+]?[\d.]+\s*[^\W\d_eE]+\b", "give the number alone: its unit is in the key's name"),
    (r"(?i)=\s*(yes|no|on|off)\s*(#|$)", "write true or false"),
    (r"=\s*[^\W\d]", "put text in quotes"),
    (r"^\s*(;|//)", "start a comment with #"),
    (r"^[^=#]*:", "write key = value"),
)


def load_toml(path: Path, kind: type[T]) -> T:
    """Parse `path` as `kind`. Every fault becomes an InputError that names the file."""
    try:
        text = read_text(path, max_bytes=MAX_BYTES)
        tree = _parse(*text)
        if text.guessed and (doubtful := next((s for s in _strings(tree) if not s.isascii()), None)):
            raise InputError(
                f"it is in an unknown code page, so {doubtful!r} may be misread; save it as UTF-8"
            )
        return msgspec.convert(_respell(tree, inspect.type_info(kind), ""), kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {_in_plain_words(str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: it is nested too deeply") from None
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: {error}") from None


def _parse(content: str, guessed: bool) -> dict[str, Any]:
    try:
        return tomllib.loads(content)
    except tomllib.TOMLDecodeError:
        # Only a file that is not TOML as it stands is mended, so valid text is never altered.
        content = _BOOLEAN.sub(lambda match: match[1] + match[2].lower(), content.translate(_BLANKS))
    try:
        return tomllib.loads(content + "\n")
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).partition(" (at line ")
        if not place:
            raise InputError(f"{error}: a quote or bracket is not closed") from None
        number = int(place.partition(",")[0])
        line = content.split("\n")[number - 1].strip()[:200]
        if guessed and not line.isascii():
            cause = "it is in an unknown code page; save the file as UTF-8"
        elif re.search("overwrite|twice", cause):
            cause = "this is given twice"
        else:
            cause = next((advice for pattern, advice in _ADVICE if re.search(pattern, line)), cause)
        raise InputError(f"line {number}, `{line}`: {cause}") from None


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _strings(item)


def _folded(name: str) -> str:
    return re.sub(r"[-\s]", "_", unicodedata.normalize("NFKC", name).strip().lower())


def _spelling(given: str, names: Iterable[str]) -> str | None:
    return next((name for name in names if _folded(name) == _folded(given)), None)


def _respell(value: Any, wanted: inspect.Type, place: str) -> Any:
    """`value` with its keys and choices spelled as the type spells them. `place` is its dotted key."""
    if isinstance(wanted, inspect.Metadata):
        return _respell(value, wanted.type, place)
    if isinstance(wanted, inspect.UnionType):
        members = [member for member in wanted.types if not isinstance(member, inspect.NoneType)]
        return _respell(value, members[0], place) if len(members) == 1 else value
    if isinstance(wanted, inspect.StructType | inspect.DataclassType) and isinstance(value, dict):
        return _respell_table(
            value, {field.encode_name: field.type for field in wanted.fields}, wanted, place
        )
    if isinstance(wanted, inspect.CollectionType) and isinstance(value, list):
        return [_respell(item, wanted.item_type, place) for item in value]
    if isinstance(wanted, inspect.DictType) and isinstance(value, dict):
        return {key: _respell(item, wanted.value_type, f"{place}.{key}") for key, item in value.items()}
    if isinstance(wanted, inspect.LiteralType | inspect.EnumType) and isinstance(value, str):
        choices = wanted.values if isinstance(wanted, inspect.LiteralType) else [m.value for m in wanted.cls]
        names = [str(choice) for choice in choices]
        if (choice := value if value in names else _spelling(value, names)) is None:
            raise InputError(f"{place} = {value!r} must be one of {', '.join(names)}")
        return choice
    if isinstance(wanted, inspect.IntType) and isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(wanted, inspect.StrType) and hasattr(value, "isoformat"):  # a date without quotes
        return value.isoformat()
    return value


def _respell_table(
    table: dict[str, Any], fields: dict[str, inspect.Type], wanted: inspect.Type, place: str
) -> dict[str, Any]:
    respelled: dict[str, Any] = {}
    where = f" in [{place}]" if place else ""
    for key, item in table.items():
        name = key if key in fields else _spelling(key, fields)
        if name is None and getattr(wanted, "forbid_unknown_fields", False):
            close = difflib.get_close_matches(_folded(key), fields, n=1)
            advice = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(fields)}"
            raise InputError(f"unknown key {key!r}{where}; {advice}")
        if name in respelled:
            raise InputError(f"{name} is given twice{where}, in different spellings")
        respelled[name or key] = _respell(item, fields[name], f"{place}.{name}".lstrip(".")) if name else item
    return respelled


def _in_plain_words(message: str) -> str:
    """msgspec speaks of Python types and JSON paths."""
    cause, _, place = message.partition(" - at `$.")
    cause = cause.replace("Object missing required field", "missing key").replace(" | null", "")
    plain = {"float": "a number", "int": "a whole number", "str": "text in quotes", "bool": "true or false"}
    for name, words in (plain | {"object": "a [table]", "array": "a list"}).items():
        cause = cause.replace(f"`{name}`", words) if cause.startswith("Expected") else cause
    return f"{place.rstrip('`')}: {cause.replace('Expected', 'expected')}" if place else cause
