"""Where the layers of a 3D map lie, so that it can be read whole."""

import math

import numpy as np
import xarray as xr

from flowstretch.io.conductivity.positions import Axes, unit_attrs_of
from flowstretch.io.formats.stored import Contents, Stored
from flowstretch.io.names import role_of

_LEVEL_NAMES = "depth", "elevation"
_LAYER_NAMES = "layer", "layers", "nlay", "nz", *_LEVEL_NAMES


def _stated_heights(array: Stored, z: Stored | None, count: int) -> xr.Variable | None:
    """Return the heights that the file gives the layers, or those between their edges."""
    if z is None or z.read is None:
        return None
    levels = z.values() if len(z.shape) == 1 and z.shape[0] <= count + 1 else np.unique(z.values())
    if len(levels) == count + 1:
        levels = (levels[1:] + levels[:-1]) / 2
    elif len(levels) != count or not set(z.dims) <= set(array.dims or z.dims):
        return None
    return xr.Variable("z", levels, unit_attrs_of(z))


def layer_heights(
    array: Stored, axes: Axes, contents: Contents, count: int, step: float | None
) -> xr.Variable | None:
    """Return z for each of an array's planes, or None if they are not layers, as times are not.

    `step` is a given thickness. It is NaN if sizes are known along x and y, and so 1 is no default.
    """
    dims = [dim for dim, size in zip(array.dims, array.shape, strict=False) if size == count]
    is_named = any(role_of(dim) == "z" or dim.lower() in _LAYER_NAMES for dim in dims)
    names = [dim for dim in dims if dim.lower() in _LEVEL_NAMES]
    levels = (each for each in contents.arrays if each.label in names)
    stated = _stated_heights(array, axes.get("z") or next(levels, None), count)
    if stated is None and not is_named and (axes or array.dims):
        return None
    if step is not None and not math.isnan(step):
        order = np.arange(count) if stated is None else stated.values.argsort().argsort()
        return xr.Variable("z", step * (order + 0.5 * (not axes)), getattr(stated, "attrs", {}))
    if stated is not None:
        return stated
    step = contents.cell[0] if contents.cell else 1.0 if step is None and not axes else math.nan
    if not step > 0:
        raise ValueError(
            f"its {count} layers are not of one stated thickness; give `spacing` as (dx, dy, dz), "
            "or choose one with `layer`, from 0"
        )
    return xr.Variable("z", step * (np.arange(count) + 0.5))
