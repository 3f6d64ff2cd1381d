"""`read_conductivity`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array, Pair
from flowstretch.io.choice import Choice
from flowstretch.io.formats import maps
from flowstretch.io.formats.registry import CONDUCTIVITY, format_of, formats_for, open_contents
from flowstretch.io.formats.stored import Stored, whole_map
from flowstretch.io.limits import UNWRITTEN
from flowstretch.io.names import find_roles
from flowstretch.io.paths import FilePath, existing_file, naming_the_file
from flowstretch.io.text_files import read_lines

_FEWEST_ROWS_TO_TELL = 8


def _pick(arrays: list[Stored], variable: str | None) -> Stored:
    by_name = {each.label or "conductivity": each for each in arrays}
    if variable is not None:
        by_case = {name.lower(): name for name in by_name} | {name: name for name in by_name}
        return by_name[arguments.choice("variable", by_case.get(variable, variable), by_name)]
    if not arrays:
        raise ValueError("it has no variable with two dimensions")
    first, *others = arrays
    if all(np.array_equal(first.values(), each.values(), equal_nan=True) for each in others):
        return first
    raise ValueError(f"it holds several variables, {list(by_name)}; choose one with `variable`")


def _layer_index(layers: int, layer: int | None) -> int:
    choice = Choice("layer", layer)
    index = choice.among(layers, "layers")
    choice.require_made()
    return index


def _warn_if_scrambled(values: Array) -> None:
    """In the wrong shape, rows do not resemble the rows next to them."""
    ranks = np.argsort(np.argsort(values, axis=None, kind="stable")).reshape(values.shape)
    swapped = ranks.reshape(values.shape[::-1])
    if np.abs(np.diff(swapped, axis=0)).mean() < 0.7 * np.abs(np.diff(ranks, axis=0)).mean():
        warn(
            f"the map is much more continuous with ny and nx swapped, as {swapped.shape}; "
            "`shape` is (ny, nx) or (nz, ny, nx), with x varying fastest in the file",
            DataWarning,
        )


def _plane(values: Array, shape: tuple[int, ...] | None, layer: int | None) -> Array:
    if shape is None and values.ndim not in (2, 3):
        raise ValueError(f"it holds {values.size:,} values but no grid; give `shape` as (ny, nx)")
    if shape is not None and math.prod(shape) != values.size:
        raise ValueError(
            f"shape {shape} has {math.prod(shape):,} cells, but it holds {values.size:,}"
        )
    reshaped = shape is not None and shape != values.shape
    if shape is not None and reshaped:
        reshaped = shape != values.shape[::-1]
        values = values.reshape(shape) if reshaped else values.T
    if values.ndim == 3 and (layer is not None or 1 not in values.shape):
        values = values[_layer_index(len(values), layer)]
    else:
        _layer_index(1, layer)
    if (values := values.squeeze()).ndim != 2:
        raise ValueError(f"the map has the shape {values.shape}, and not two dimensions")
    if reshaped and min(values.shape) >= _FEWEST_ROWS_TO_TELL:
        _warn_if_scrambled(values)
    return values


def _axis(stored: Stored, step: float | None) -> tuple[str, Array, Any]:
    """The dimension, positions and attributes of x or y, which may be stored as a meshgrid."""
    stored = stored.squeezed()
    if len(stored.shape) == 2:
        constant = [axis for axis in (0, 1) if not np.diff(stored.values(), axis=axis).any()]
        stored = stored.take(constant[0], 0) if constant else stored
    if len(stored.shape) != 1:
        raise ValueError(f"{stored.label} is not the axis of a rectangular grid")
    if step is None:
        return stored.dims[0], stored.values(), stored.attrs
    return stored.dims[0], step * np.arange(stored.shape[0]), {}


def _on_its_own_axes(
    arrays: list[Stored], spacing: Pair | None, layer: int | None, variable: str | None
) -> xr.DataArray:
    """A variable on ascending (y, x), whatever the file calls and orders its axes."""
    arrays = [each for each in arrays if each.label == each.name]  # those outside any group
    names = [each.label for each in arrays]
    if not {"x", "y"} <= (roles := find_roles(names, {})).keys():
        raise ValueError(f"it has no axes x and y among {names}; rename them")
    x, y = (arrays[roles[role]] for role in "xy")
    field = _pick([each for each in arrays if len(each.shape) > 1 and each not in (x, y)], variable)
    others = [axis for axis, dim in enumerate(field.dims) if dim not in x.dims + y.dims]
    stack = max(others, key=field.shape.__getitem__, default=None)
    index = _layer_index(1 if stack is None else field.shape[stack], layer)
    field = (field if stack is None else field.take(stack, index)).squeezed()

    axes = dict(zip("xy", map(_axis, (x, y), spacing or (None, None)), strict=True))
    dims = axes["y"][0], axes["x"][0]
    if sorted(field.dims) != sorted(dims):
        raise ValueError(
            f"{field.label} has the dimensions {field.dims}, and not just {x.label} and {y.label}; "
            "select one plane with xarray, and pass that on"
        )
    values = field.values() if field.dims == dims else field.values().T
    values[np.abs(values) >= UNWRITTEN] = np.nan
    coords = {role: (role, *axis[1:]) for role, axis in axes.items()}
    return xr.DataArray(values, coords, ("y", "x"), attrs=field.attrs).sortby(["y", "x"])


def _on_cells(values: Array, spacing: Pair) -> xr.DataArray:
    x, y = (
        step * (np.arange(n) + 0.5) for step, n in zip(spacing, values.shape[::-1], strict=True)
    )
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x"))


def _map_format(file: Path) -> str:
    format = format_of(file)
    if format == "table":
        return maps.sniff(read_lines(file))
    format = "netcdf" if format == "hdf5" else format  # its library opens plain HDF5 too
    if format not in formats_for(CONDUCTIVITY):
        raise ValueError(f"it is in the format {format!r}; save the map as NetCDF, .npy or text")
    return format


def read_conductivity(
    path: FilePath,
    *,
    format: str | None = None,
    shape: Sequence[int] | None = None,
    spacing: ArrayLike | None = None,
    layer: int | None = None,
    variable: str | None = None,
) -> xr.DataArray:
    """Read a map of conductivity, permeability or transmissivity.

    Parameters
    ----------
    path : str or Path
        Text may be compressed by gzip, bzip2 or xz.
    format : {"netcdf", "npy", "gslib", "eclipse", "matrix"}, optional
        "matrix" is bare numbers. By default it is told from the content.
    shape : (ny, nx) or (nz, ny, nx), optional
        As in NumPy, for a list of values with x varying fastest. The rows of a matrix are y, unless
        `shape` is the reverse of the matrix's: then they are x.
    spacing : float or (dx, dy), optional
        The cell size. The default is 1, or a NetCDF file's own coordinates.
    layer : int, optional
        Which of several layers, from 0.
    variable : str, optional
        Which of several variables, such as "PERMX".

    Returns
    -------
    DataArray
        On ascending (y, x), in the file's own unit.
    """
    file = existing_file(path)
    steps = None if spacing is None else arguments.positive_pair("spacing", spacing)
    if shape is not None:
        if np.shape(shape) not in ((2,), (3,)):
            raise ValueError(f"shape must be (ny, nx) or (nz, ny, nx), not {shape!r}")
        shape = tuple(arguments.count("each of shape", size) for size in shape)
    if format is not None:
        arguments.choice("format", format, formats_for(CONDUCTIVITY))

    with (
        naming_the_file(file),
        open_contents(file, format or _map_format(file), whole_map()) as contents,
    ):
        if not any(each.dims for each in contents.arrays):
            values = _pick(contents.arrays, variable).values()
            result = _on_cells(_plane(values, shape or contents.grid, layer), steps or (1, 1))
        elif shape is None:
            result = _on_its_own_axes(contents.arrays, steps, layer, variable)
        else:
            raise ValueError("a NetCDF file has its own shape; leave `shape` out")
    return result.rename("conductivity").assign_attrs(source=file.name)
