"""Copy the arrays of a MATLAB file into an .npz: `python matlab_to_npz.py mat|hdf5 IN OUT MAX_VALUES`.

It runs as a process of its own, because one wrong byte in a file can crash the compiled parsers.
Fields of structs are named `a.b`, and cells `a{1}`.
"""

import math
import sys
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Named = Iterator[tuple[str, NDArray]]

TOO_LARGE = 3
"""The exit status when the file is past the limit; the number of values is then on standard output."""


def _check(shapes: Iterable[tuple[int, ...]], max_values: int) -> None:
    if (n_values := sum(map(math.prod, shapes))) > max_values:
        print(n_values)
        sys.exit(TOO_LARGE)


def _from_mat(path: str, max_values: int) -> Named:
    """Versions 4 to 7."""
    from scipy import io

    _check((shape for _, shape, _ in io.whosmat(path, appendmat=False)), max_values)
    content = io.loadmat(path, simplify_cells=True, appendmat=False)
    return _flatten({name: value for name, value in content.items() if not name.startswith("__")}, "")


def _flatten(value: Any, name: str) -> Named:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(item, f"{name}.{key}".lstrip("."))
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        cells = list(value) if isinstance(value, list) else list(value.flat)
        shapes = {cell.shape if isinstance(cell, np.ndarray) else () for cell in cells}
        if len(shapes) == 1 and len(shapes.pop()) == 1:  # one sweep in each cell
            yield name, np.stack(cells)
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


def main(kind: str, source: str, target: str, max_values: str) -> None:
    with zipfile.ZipFile(target, "w") as archive:
        for name, array in (_from_mat if kind == "mat" else _from_hdf5)(source, int(max_values)):
            if not array.dtype.hasobject:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    np.lib.format.write_array(file, array, allow_pickle=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
