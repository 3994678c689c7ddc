"""Lay out an uncompressed zip file around its members' bytes, without copying them.

The bytes are those that `zipfile` writes. It would take a fifth of the time that storing a block does.
"""

import struct
import zlib

Piece = bytes | memoryview

_VERSION, _MADE_ON_UNIX, _JANUARY_1_1980, _OWNER_ONLY = 20, 3 << 8, 0x21, 0o600 << 16


def stored_zip(members: dict[str, list[Piece]], comment_bytes: int) -> list[Piece]:
    """The pieces of the file, up to its comment. Names are ASCII, and the whole is under 4 GB."""
    pieces: list[Piece] = []
    directory, offset = b"", 0
    for name, content in members.items():
        size = crc = 0
        for piece in content:
            size, crc = size + len(piece), zlib.crc32(piece, crc)
        # No flags, no compression, midnight, and no extra field.
        entry = struct.pack("<5H3L2H", _VERSION, 0, 0, 0, _JANUARY_1_1980, crc, size, size, len(name), 0)
        header = b"PK\3\4" + entry + name.encode()
        directory += b"PK\1\2" + struct.pack("<H", _MADE_ON_UNIX | _VERSION) + entry
        directory += struct.pack("<3H2L", 0, 0, 0, _OWNER_ONLY, offset) + name.encode()
        pieces += [header, *content]
        offset += len(header) + size
    end = struct.pack("<4H2LH", 0, 0, len(members), len(members), len(directory), offset, comment_bytes)
    return [*pieces, directory + b"PK\5\6" + end]
