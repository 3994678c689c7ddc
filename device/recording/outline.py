"""A recording's header and result, read as far as any release can read them, even one older than the box.

A right checksum shows that a file is as its box wrote it. If it still cannot be decoded, it is newer when it
says so (by its format, its chain or the box's version) or uses a key or word unknown here. Otherwise it is
malformed. Of a newer file, storing needs only `id`, `box_id` and `files`, which no format may change.
"""

import hashlib
import operator
import sys
from functools import reduce
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec

from device.common.errors import DamagedRecording, NewerFormat
from device.common.sealed import unseal
from device.common.version import is_newer
from device.recording import format as fmt
from device.recording import results

T = TypeVar("T")
NOT_AS_LISTED = f"is not the file that {fmt.RESULT} lists"


class _Outline(Generic[T]):
    def __init__(self, content: bytes, path: Path) -> None:
        self.path, self.sha256 = path, hashlib.sha256(content).hexdigest()
        self.newer: NewerFormat | None = None
        """Why this release cannot decode the whole file."""
        self._content = content
        self._fields = unseal(content, dict, path, newest_format=sys.maxsize)
        self.id: str = self.get("id", str, "")

    def get(self, keys: str, kind: Any, default: Any = None) -> Any:
        """The value under keys such as "setup.chain", or `default` if there is none of that kind."""
        try:
            return msgspec.convert(reduce(operator.getitem, keys.split("."), self._fields), kind)
        except (KeyError, TypeError, msgspec.ValidationError):
            return default

    def whole(self) -> T:
        if self.newer:
            raise self.newer
        return self._whole

    def _decode(self, kind: type[T], from_newer_box: bool) -> None:
        try:
            self._whole = unseal(self._content, kind, self.path, fmt.FORMAT, from_newer_box=from_newer_box)
        except NewerFormat as error:
            self.newer = error


class HeaderOutline(_Outline[fmt.Header]):
    def __init__(self, content: bytes, path: Path) -> None:
        super().__init__(content, path)
        self.box_id: str = self.get("box_id", str, "")
        self.software: str = self.get("setup.software", str, "")[:40]
        if (chain := self.get("setup.chain", int, 1)) > results.CHAIN:
            self.newer = NewerFormat.because(path, f"signal chain {chain}")
        else:
            self._decode(fmt.Header, is_newer(self.software))
        if self.newer and not fmt.are_ids(self.id, self.box_id):
            raise self.newer
        self.from_newer_box = bool(self.newer) or is_newer(self.software)


class EndingOutline(_Outline[fmt.Ending]):
    def __init__(self, content: bytes, path: Path, header: HeaderOutline | None = None) -> None:
        """With `header`, refuses a result that does not belong with it."""
        super().__init__(content, path)
        self.files: dict[str, str] = self.get("files", dict[str, str], {})
        self._decode(fmt.Ending, bool(header and header.from_newer_box))
        if self.newer and not fmt.is_listing(self.files):
            raise self.newer
        if header is None:
            return
        if self.id != header.id:
            raise DamagedRecording(path, "belongs to another recording")
        if self.files[fmt.HEADER] != header.sha256:
            raise DamagedRecording(header.path, NOT_AS_LISTED)
        if not (self.newer or header.newer) and set(self._whole.result.ears) != set(
            header.whole().setup.ears
        ):
            raise DamagedRecording(path, "is for other ears than were screened")
