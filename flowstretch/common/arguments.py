"""Argument checks. Each error names the argument and says what would work."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection
from typing import Any

import numpy as np

from flowstretch.common.arrays import Array, Pair


def real_array(name: str, value: Any) -> Array:
    """`value` as float64, with masked entries as NaN."""
    try:
        if np.ma.isMaskedArray(value):
            return np.ma.filled(value.astype(float), np.nan)
        if value is not None and np.asarray(value).dtype.kind in "fiuO":
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must hold real numbers, not {reprlib.repr(value)}")


def finite_array(name: str, value: Any) -> Array:
    array = real_array(name, value)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def number(name: str, value: Any) -> float:
    array = finite_array(name, value)
    if array.ndim:
        raise TypeError(f"{name} must be one number, not {reprlib.repr(value)}")
    return float(array)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    result = number(name, value)
    if result < 0 or (result == 0 and not or_zero):
        raise ValueError(f"{name} must be {'zero or ' * or_zero}positive, not {result:g}")
    return result


def factor(name: str, value: Any) -> float:
    if (result := number(name, value)) <= 1:
        raise ValueError(f"{name} is a factor, such as 1.25, and must be above 1, not {result:g}")
    return result


def between(name: str, value: Any, low: float, high: float) -> float:
    result = number(name, value)
    if not low <= result <= high:
        raise ValueError(f"{name} must be between {low:g} and {high:g}, not {result:g}")
    return result


def count(name: str, value: Any, *, least: int = 1) -> int:
    """A whole number. A whole float, such as 1e6, is accepted."""
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    if isinstance(value, bool) or not whole:
        raise TypeError(f"{name} must be a whole number, not {reprlib.repr(value)}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def pair(name: str, value: Any) -> Pair:
    array = finite_array(name, value)
    if array.shape != (2,):
        raise ValueError(f"{name} must be a pair of numbers (x, y), not {reprlib.repr(value)}")
    return float(array[0]), float(array[1])


def positive_pair(name: str, value: Any) -> Pair:
    """A pair of positive numbers. One number stands for both."""
    array = finite_array(name, value)
    first, second = pair(name, np.full(2, array) if array.ndim == 0 else value)
    return positive(name, first), positive(name, second)


def series(name: str, value: Any) -> Array:
    """A non-empty, finite 1D array. One number stands for a series of one."""
    array = np.atleast_1d(finite_array(name, value))
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty 1D sequence, but has shape {array.shape}")
    return array


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, not {reprlib.repr(value)}")
    return value


def known_key(key: Any, options: Collection[str], place: str) -> str:
    if not isinstance(key, str) or key not in options:
        nearest = difflib.get_close_matches(str(key).lower(), options, 1, cutoff=0)
        hint = f"did you mean {nearest[0]!r}?" if nearest else "it takes none"
        raise ValueError(f"{key!r} is unknown in {place}; {hint}")
    return key


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {reprlib.repr(value)}")
    return bool(value)


def instance(name: str, value: Any, kind: type, hint: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not {type(value).__name__}; {hint}")
