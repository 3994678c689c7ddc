"""The `response=` and `noise=` files: one-dimensional `.npy` arrays in µV at 16 kHz."""

from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hal.errors import SourceError

FILE_RATE_HZ = 16_000
LARGEST_UV = 1e6
SHORTEST_SAMPLES = 16


def load_waveform(option: str, name: str, longest_s: float) -> NDArray[np.float32]:
    """The file's samples, read-only. A trial makes thousands of rigs, so an unchanged file is read once."""
    try:
        path = Path(name).expanduser()
        status = path.stat()
        if not path.is_file():
            raise ValueError("not a regular file")
        return _load(path.resolve(), status.st_mtime_ns, status.st_size, longest_s)
    except OSError as error:
        raise SourceError(f"{option}={name}: {error.strerror or error}") from error
    except (ValueError, RuntimeError) as error:
        raise SourceError(f"{option}={name}: {error}") from error


@lru_cache(maxsize=4)
def _load(path: Path, _mtime_ns: int, _size: int, longest_s: float) -> NDArray[np.float32]:
    try:
        stored = np.lib.format.open_memmap(path, mode="r")
    except OSError:
        raise
    except Exception as error:  # NumPy's header parser lets tokenizer and type errors through
        raise ValueError("not a complete .npy file of numbers, as numpy.save writes") from error
    if stored.dtype.kind not in "fiu":
        raise ValueError(f"holds {stored.dtype}, not real numbers")
    if stored.size not in stored.shape:
        raise ValueError(f"has shape {stored.shape}; it must be one-dimensional")
    longest = round(longest_s * FILE_RATE_HZ)
    if not SHORTEST_SAMPLES <= stored.size <= longest:
        raise ValueError(
            f"has {stored.size} samples; it needs {SHORTEST_SAMPLES} to {longest} ({longest_s:g} s at 16 kHz)"
        )
    if not np.isfinite(stored).all():
        raise ValueError("holds NaN or infinity")
    if max(float(stored.max()), -float(stored.min())) > LARGEST_UV:
        raise ValueError("holds values above 1 V; the unit must be µV")
    samples_uv = np.array(stored, dtype=np.float32).ravel()
    samples_uv.flags.writeable = False
    return samples_uv
