"""Copy the arrays of a MATLAB file into an .npz: `python matlab_to_npz.py mat|hdf5 IN OUT MAX_VALUES`.

It runs as a process of its own, because one wrong byte in a file can crash the compiled parsers.
Fields of structs are named `a.b`, and cells `a{1}`. With `eeglab` it only prints a dataset's sizes, as JSON.
"""

import json
import math
import struct
import sys
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

Named = Iterator[tuple[str, NDArray]]

TOO_LARGE = 3
"""The exit status when the file is past a limit; the message is then on standard output."""
_COMPRESSED = 15
_MAX_ARRAYS = 10_000
_MAX_MEMORY_BYTES, _MAX_PROCESSOR_S = 2_500_000_000, 15


def _refuse(message: str) -> NoReturn:
    print(message)
    sys.exit(TOO_LARGE)


def _check(shapes: Iterable[tuple[int, ...]], max_values: int) -> None:
    if (n_values := sum(map(math.prod, shapes))) > max_values:
        _refuse(f"the sweeps hold {n_values:,} values; the limit is {max_values:,}")


def _unpacked_bytes(path: str) -> int:
    """What the compressed variables say that they hold. A struct's shape tells nothing of its fields."""
    total = 0
    with open(path, "rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        for _ in range(_MAX_ARRAYS):
            if order is None or len(tag := file.read(8)) < 8:
                return total
            kind, length = struct.unpack(f"{order}II", tag)
            following = file.tell() + length
            if kind == _COMPRESSED:
                total += struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(1024), 8))[1]
            file.seek(following)
    _refuse(f"it holds more than {_MAX_ARRAYS:,} arrays, the limit")


def _load_mat(path: str, max_values: int) -> dict[str, Any]:
    """Versions 4 to 7."""
    from scipy import io

    n_bytes = _unpacked_bytes(path)
    _check((shape for _, shape, _ in io.whosmat(path, appendmat=False)), max_values)
    if n_bytes > 9 * max_values:
        _refuse(f"unpacked, it holds {n_bytes:,} bytes; the limit is {9 * max_values:,}")
    content = io.loadmat(path, simplify_cells=True, appendmat=False)
    return {name: value for name, value in content.items() if not name.startswith("__")}


def _eeglab_facts(source: str, target: str, max_values: int) -> dict[str, Any]:
    """Also writes a copy to `target` if the dataset lacks fields that MNE insists on."""
    from scipy import io

    content = _load_mat(source, max_values)
    fields = content.get("EEG", content)
    _check([np.shape(fields.get("data"))], max_values)
    facts: dict[str, Any] = {
        key: value for key, value in fields.items() if isinstance(value, int | float | str)
    }
    events = fields.get("event", [])
    n_events = 1 if isinstance(events, dict) else len(events)
    blank: dict[str, Any] = {"chanlocs": [], "event": [], "epoch": [], "xmin": 0.0}
    blank["xmax"] = facts.get("xmin", 0) + (facts.get("pnts", 1) - 1) / facts.get("srate", 1)
    if blank.keys() - fields.keys():
        if "data" in facts:
            fields["data"] = str(Path(source).absolute().with_name(Path(facts["data"]).name))
        io.savemat(target, {"EEG": blank | fields}, appendmat=False, long_field_names=True)
    return facts | {"n_events": n_events, "has_events": n_events > 0 and len(fields.get("epoch", [])) > 0}


def _flatten(value: Any, name: str) -> Named:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(item, f"{name}.{key}".lstrip("."))
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        cells = list(value) if isinstance(value, list) else list(value.flat)
        shapes = {cell.shape if isinstance(cell, np.ndarray) else () for cell in cells}
        if len(shapes) == 1 and len(shapes.pop()) == 1:  # one sweep in each cell
            yield name, np.stack(cells)
        elif cells and all(isinstance(cell, str) for cell in cells):
            yield name, np.array([cell[:60] for cell in cells])
        else:
            for number, cell in enumerate(cells, 1):
                yield from _flatten(cell, f"{name}{{{number}}}")
    else:
        yield name, np.asarray(value)


def _from_hdf5(path: str, max_values: int) -> Named:
    """Version 7.3."""
    import h5py

    datasets = {}

    def visit(name: str, item: Any) -> None:
        # Data that lives in other files is not followed.
        if isinstance(item, h5py.Dataset) and not (name.startswith("#") or item.external or item.is_virtual):
            datasets[name.replace("/", ".")] = item

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        _check((item.shape for item in datasets.values()), max_values)
        for name, item in datasets.items():
            if item.attrs.get("MATLAB_class") == b"char":
                yield name, np.array("".join(map(chr, item[...].ravel())))
            else:
                yield name, item[...].T  # MATLAB stores its matrices transposed


def main(kind: str, source: str, target: str, max_values: int) -> None:
    if kind == "eeglab":
        print(json.dumps(_eeglab_facts(source, target, max_values)))
        return
    named = _flatten(_load_mat(source, max_values), "") if kind == "mat" else _from_hdf5(source, max_values)
    arrays = list(islice(named, _MAX_ARRAYS))
    _check((array.shape for _, array in arrays), max_values)
    with zipfile.ZipFile(target, "w") as archive:
        for name, array in arrays:
            if not array.dtype.hasobject:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    np.lib.format.write_array(file, array, allow_pickle=False)


def _confine() -> None:
    """Sizes inside a file can lie, so the system bounds what they cost, where it can."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CPU, (_MAX_PROCESSOR_S, _MAX_PROCESSOR_S))
        resource.setrlimit(resource.RLIMIT_DATA, (_MAX_MEMORY_BYTES, _MAX_MEMORY_BYTES))


if __name__ == "__main__":
    _confine()
    main(sys.argv[1], sys.argv[2], sys.argv[3], int(sys.argv[4]))
