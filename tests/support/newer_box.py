"""Recordings as a later release might write them: changed, then sealed again."""

import hashlib
import io
import json
import zipfile

import numpy as np


def reseal_json(path, change):
    value = json.loads(path.read_text())
    del value["sha256"]
    change(value)
    body = json.dumps(value)[1:].encode()
    path.write_bytes(b'{"sha256": "%s",\n' % hashlib.sha256(body).hexdigest().encode() + body)


def reseal_block(path, compression=zipfile.ZIP_STORED, **changes):
    """A block with a right checksum and other content. Bytes stand for a whole member; None drops one."""
    with np.load(path) as block:
        arrays = {**block, **changes}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        archive.comment = bytes(64)
        for name, array in arrays.items():
            if isinstance(array, bytes):
                archive.writestr(f"{name}.npy", array)
            elif array is not None:
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, array)
    body = buffer.getvalue()[:-64]
    path.write_bytes(body + hashlib.sha256(body).hexdigest().encode())


def rewrite(folder, header=lambda _: None, result=lambda _: None, block=None):
    """`header` and `result` change their JSON in place. `block` gives new arrays for a block's counts."""
    reseal_json(folder / "header.json", header)
    for path in folder.glob("block-*") if block else ():
        with np.load(path) as arrays:
            counts = arrays["counts"]
        reseal_block(path, **block(counts))

    def change(ending):
        result(ending)
        for name in ending["files"]:
            ending["files"][name] = hashlib.sha256((folder / name).read_bytes()).hexdigest()

    reseal_json(folder / "result.json", change)
    return folder
