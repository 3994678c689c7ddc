"""Check a Python caller's arguments for the mistakes that a command's parser would have caught."""

from dataclasses import fields
from numbers import Real
from typing import Any, TypeVar, get_args, get_origin

import numpy as np

from wavefive_base.errors import InputError
from workstation.denoising import DenoiseSettings
from workstation.readers import ReadOptions, Sweeps

_Options = TypeVar("_Options", ReadOptions, DenoiseSettings)


class ArgumentTypeError(InputError, TypeError):
    """An argument is of the wrong type."""


def checked_sweeps(sweeps: object) -> Sweeps:
    if not isinstance(sweeps, Sweeps):
        raise ArgumentTypeError(f"expected Sweeps, not {type(sweeps).__name__}: make them with wavefive.load")
    return sweeps


def checked_options(kind: type[_Options], given: dict[str, Any]) -> _Options:
    types = {field.name: field.type for field in fields(kind)}
    for name, value in given.items():
        if name not in types:
            raise InputError(f"no option {name!r}: choose among {', '.join(types)}")
        if not _fits(value, get_args(types[name])):
            raise ArgumentTypeError(f"{name} takes {str(types[name]).removesuffix(' | None')}, not {value!r}")
    return kind(**given)


def _fits(value: object, types: tuple[type, ...]) -> bool:
    """Any kind of number does for a number, and any two for a pair. Ranges are checked where it is used."""
    if value is None or isinstance(value, str):
        return value is None or str in types
    numbers = np.asarray(value, dtype=object)
    if not all(isinstance(number, Real) for number in numbers.flat):
        return False
    if numbers.shape == (2,):
        return tuple in map(get_origin, types)
    return numbers.ndim == 0 and not {int, float, bool}.isdisjoint(types)
