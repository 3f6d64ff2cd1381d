"""Turns variables in memory into plain floats, by what their attributes and units say."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common import arguments
from flowstretch.io.decoding import decoded, is_obeyed

_BOUNDS = ("valid_range", "valid_min", "valid_max")


def _unpacked_bounds(variable: xr.Variable) -> dict[str, Any]:
    """xarray scales the values as it opens a file, but leaves their valid range packed."""
    scale, offset = variable.encoding.get("scale_factor", 1), variable.encoding.get("add_offset", 0)
    bounds = {key: np.asarray(variable.attrs[key]) for key in _BOUNDS if key in variable.attrs}
    half_steps = {"valid_range": np.array([-0.5, 0.5]), "valid_min": -0.5, "valid_max": 0.5}
    return {
        key: (value + half_steps[key]) * scale + offset
        for key, value in bounds.items()
        if value.dtype.kind in "iu" and (scale, offset) != (1, 0)
    }


def plain_variable(name: str, variable: xr.Variable) -> xr.Variable:
    numbers, attrs = variable.data, variable.attrs | _unpacked_bounds(variable)
    if hasattr(numbers, "magnitude"):  # a quantity of pint
        numbers, attrs["units"] = numbers.magnitude, f"{numbers.units:~C}"
    if (numbers := np.asarray(numbers)).dtype.kind not in "fiub":
        numbers = arguments.real_array(name, numbers)
    others = {key: value for key, value in attrs.items() if not is_obeyed(key)}
    return xr.Variable(variable.dims, decoded(name, numbers, attrs), others)


def plain_values(data: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    plain = {name: plain_variable(name, data.variables[name]) for name in names}
    coords = {name: each for name, each in plain.items() if name in data.coords}
    variables = {name: plain.get(str(name), data.variables[name]) for name in data.data_vars}
    return xr.Dataset(variables, coords, data.attrs)
