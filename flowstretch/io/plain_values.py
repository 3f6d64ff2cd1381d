"""Turns variables in memory into plain floats, by what their attributes and units say."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common import arguments
from flowstretch.io.decoding import decoded, is_obeyed

# The room that each bound leaves for rounding, and what it becomes under a negative scale
_BOUNDS = {
    "valid_range": ((-0.5, 0.5), "valid_range"),
    "valid_min": (-0.5, "valid_max"),
    "valid_max": (0.5, "valid_min"),
}


def _with_unpacked_bounds(variable: xr.Variable) -> dict[str, Any]:
    """Return the attributes, with the valid range scaled. xarray scales only a file's values."""
    scale, offset = variable.encoding.get("scale_factor", 1), variable.encoding.get("add_offset", 0)
    attrs, unpacked = dict(variable.attrs), {}
    for key, (half_step, mirrored) in _BOUNDS.items():
        if np.asarray(attrs.get(key)).dtype.kind in "iu" and (scale, offset) != (1, 0):
            bound = (attrs.pop(key) + np.asarray(half_step)) * scale + offset
            unpacked[mirrored if scale < 0 else key] = np.sort(bound, axis=None)
    return attrs | unpacked


def plain_variable(name: str, variable: xr.Variable) -> xr.Variable:
    numbers, attrs = variable.data, _with_unpacked_bounds(variable)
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
