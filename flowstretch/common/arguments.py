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
    """Return `value` as float64, with masked entries as NaN."""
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
        wanted = "zero or positive" if or_zero else "positive"
        raise ValueError(f"{name} must be {wanted}, not {result:g}")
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
    """Return `value` as an int of at least `least`. A whole float, such as 1e6, is accepted."""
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
    """Return a pair of positive numbers. One number stands for both."""
    array = finite_array(name, value)
    first, second = pair(name, np.full(2, array) if array.ndim == 0 else value)
    return positive(name, first), positive(name, second)


def triple(name: str, value: Any) -> Array:
    if (array := finite_array(name, value)).shape != (3,):
        raise ValueError(f"{name} must be three numbers (x, y, z), not {reprlib.repr(value)}")
    return array


def positive_triple(name: str, value: Any) -> Array:
    """Return three positive numbers. One number stands for all."""
    array = finite_array(name, value)
    array = triple(name, np.full(3, array) if array.ndim == 0 else value)
    positive(name, array.min())
    return array


def series(name: str, value: Any) -> Array:
    """Return a non-empty, finite 1D array. One number stands for a series of one."""
    array = np.atleast_1d(finite_array(name, value))
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty 1D sequence, but has shape {array.shape}")
    return array


def forward_times(value: Any) -> Array:
    if (times := series("times", value)).min() < 0:
        raise ValueError(f"times must not be negative, but go down to {times.min():g}")
    return times


def one_of_times(value: Any, times: Array, whose: str) -> int:
    """Return the index of `value` in `times`. `whose` names their owner in the error."""
    time = number("time", value)
    nearest = int(np.abs(times - time).argmin())
    # The tolerance accepts a time that is copied from the seven digits of the message.
    if not np.isclose(times[nearest], time, rtol=1e-6, atol=0):
        raise ValueError(
            f"time must be one of {whose} times; the nearest to {time:g} is {times[nearest]:.7g}"
        )
    return nearest


def positions(*given: Any) -> tuple[Any, ...]:
    """Broadcast x, y and perhaps z, by dimension name if all that are arrays are DataArrays.

    Return those arrays, and the dimensions and coordinates for a result at those points.
    """
    import xarray as xr  # imported late, so that the command's help does not load it

    dims, coords, names = None, None, "xyz"[: len(given)]
    is_named = [isinstance(each, xr.DataArray) for each in given]
    if sum(is_named) > 1 and all(is_named[i] or not np.ndim(each) for i, each in enumerate(given)):
        given = xr.broadcast(*xr.align(*map(xr.DataArray, given), join="exact"))
        dims, coords = given[0].dims, given[0].coords
    arrays = list(map(real_array, names, given))
    try:
        arrays = list(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = " and ".join(str(each.shape) for each in arrays)
        raise ValueError(f"{' and '.join(names)} must broadcast, but are {shapes}") from None
    return *arrays, dims or tuple(f"dim_{axis}" for axis in range(arrays[0].ndim)), coords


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
