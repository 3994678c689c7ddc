"""The display's words: English, and over it whatever a site has translated."""

import re
import unicodedata
from pathlib import Path

from device.common.toml_file import load_toml
from wavefive_base.errors import InputError

ENGLISH = Path(__file__).with_name("texts.toml")
MAX_CHARS = 300
_FIELD = re.compile(r"\{(\w*)\}")


class Texts:
    """A fault in a translation costs only the texts it touches, which stay English. `trouble` names it."""

    def __init__(self, translation: Path | None = None) -> None:
        self.texts = _read(ENGLISH)
        self.trouble: str | None = None
        if translation is not None:
            try:
                self.trouble = self._translate(_read(translation))
            except InputError as error:
                self.trouble = f"all in English: {error}"

    def __call__(self, key: str, **fields: object) -> str:
        """`key` is `table.name`. One that has no text shows as its name."""
        text = self.texts.get(key) or key.partition(".")[2].replace("_", " ")
        return _FIELD.sub(lambda field: str(fields[field[1]]), text)

    def _translate(self, given: dict[str, str]) -> str | None:
        faults: dict[str, list[str]] = {"left in English": [key for key in self.texts if key not in given]}
        for key, text in given.items():
            if key not in self.texts:
                fault = "unknown"
            elif not 0 < len(text) <= MAX_CHARS:
                fault = f"empty, or over {MAX_CHARS} characters"
            elif set(_FIELD.findall(text)) != set(_FIELD.findall(self.texts[key])):
                fault = "with other {braces} than in English"
            else:
                self.texts[key] = text
                continue
            faults.setdefault(fault, []).append(key)
        return (
            "; ".join(f"{len(keys)} {fault}: {_some(keys)}" for fault, keys in faults.items() if keys) or None
        )


def _read(path: Path) -> dict[str, str]:
    tables = load_toml(path, dict[str, dict[str, str]])
    return {
        f"{name}.{key}".lower(): _tidy(text) for name, table in tables.items() for key, text in table.items()
    }


def _tidy(text: str) -> str:
    words = unicodedata.normalize("NFC", text).split()
    return " ".join("".join(filter(str.isprintable, word)) for word in words)


def _some(keys: list[str]) -> str:
    return ", ".join(keys[:3]) + (", ..." if len(keys) > 3 else "")
