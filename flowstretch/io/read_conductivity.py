"""`read_conductivity`."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array, Pair
from flowstretch.io.choice import Choice
from flowstretch.io.formats import maps
from flowstretch.io.formats.registry import format_of
from flowstretch.io.limits import UNWRITTEN, require_readable_shape
from flowstretch.io.names import find_roles
from flowstretch.io.netcdf import load_netcdf
from flowstretch.io.paths import FilePath, existing_file, naming_the_file
from flowstretch.io.text_files import read_lines

_TEXT_READERS = {"eclipse": maps.read_eclipse, "gslib": maps.read_gslib, "matrix": maps.read_matrix}
_FEWEST_ROWS_TO_TELL = 8
_FORMATS = ("netcdf", "npy", *_TEXT_READERS)


def _pick(variables: dict[str, Array], variable: str | None) -> str:
    names = list(variables)
    if variable is not None:
        by_case = {name.lower(): name for name in names} | {name: name for name in names}
        return arguments.choice("variable", by_case.get(variable, variable), names)
    if not names:
        raise ValueError("it has no variable with two dimensions")
    if all(
        np.array_equal(variables[names[0]], each, equal_nan=True) for each in variables.values()
    ):
        return names[0]
    raise ValueError(f"it holds several variables, {names}; choose one with `variable`")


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


def _on_plane(
    field: xr.DataArray, data: xr.Dataset, x: str, y: str, spacing: Pair | None
) -> xr.DataArray:
    """A variable on ascending (y, x), whatever the file calls and orders its axes."""
    axes, dims = {}, []
    for index, (role, name) in enumerate((("x", x), ("y", y))):
        axis = data[name].squeeze(drop=True)
        if axis.ndim == 2:  # a meshgrid
            constant = [dim for dim in axis.dims if not axis.diff(dim).any()]
            axis = axis.isel({constant[0]: 0}, drop=True) if constant else axis
        if axis.ndim != 1:
            raise ValueError(f"{name} is not the axis of a rectangular grid")
        if spacing is not None:
            axes[role] = (role, spacing[index] * np.arange(axis.size))
        elif name in data.variables:
            axes[role] = (role, axis.values.astype(float), axis.attrs)  # type: ignore[assignment]
        else:
            raise ValueError(f"the dimension {name} has no coordinate; give `spacing`")
        dims.append(axis.dims[0])
    field = field.squeeze(drop=True)
    if set(field.dims) != set(dims) or field.ndim != 2:
        raise ValueError(
            f"{field.name} has the dimensions {dict(field.sizes)}, and not just {x} and {y}; "
            "select one plane with xarray, and pass that on"
        )
    values = field.transpose(*dims[::-1]).values.astype(float)
    units = {"units": str(field.attrs["units"])} if "units" in field.attrs else {}
    return xr.DataArray(values, axes, ("y", "x"), attrs=units).sortby(["y", "x"])


def _read_netcdf(
    file: Path, spacing: Pair | None, layer: int | None, variable: str | None
) -> xr.DataArray:
    data = load_netcdf(file).to_dataset()
    names = list(dict.fromkeys(map(str, [*data.variables, *data.dims])))
    axes = {role: names[index] for role, index in find_roles(names, {}).items() if role in "xy"}
    if len(axes) < 2:
        raise ValueError(f"it has no axes x and y among {names}; rename them")
    fields = {
        str(n): f.values
        for n, f in data.data_vars.items()
        if f.ndim >= 2 and n not in axes.values()
    }
    field = data[_pick(fields, variable)]
    others = [
        dim for dim in field.dims if all(dim not in data[axis].dims for axis in axes.values())
    ]
    stack = max(others, key=lambda dim: field.sizes[dim], default=None)
    index = _layer_index(1 if stack is None else field.sizes[stack], layer)
    plane = _on_plane(
        field if stack is None else field.isel({stack: index}), data, axes["x"], axes["y"], spacing
    )
    return plane.where(abs(plane) < UNWRITTEN).assign_attrs(field.attrs)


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
        arguments.choice("format", format, _FORMATS)

    with naming_the_file(file):
        format = format or {"netcdf": "netcdf", "hdf5": "netcdf", "npy": "npy"}.get(format_of(file))
        if format == "netcdf":
            if shape is not None:
                raise ValueError("a NetCDF file has its own shape; leave `shape` out")
            result = _read_netcdf(file, steps, layer, variable)
        else:
            if format == "npy":
                stored = np.load(file, mmap_mode="r", allow_pickle=False)
                require_readable_shape("its array", stored.shape)
                if stored.dtype.kind not in "fiu":
                    raise ValueError(f"it holds {stored.dtype}, and not real numbers")
                found = maps.Maps({"conductivity": stored})
            else:
                lines = read_lines(file)
                found = _TEXT_READERS[format or maps.sniff(lines)](lines)
            values = _plane(
                found.variables[_pick(found.variables, variable)], shape or found.shape, layer
            )
            x, y = (
                step * (np.arange(n) + 0.5)
                for step, n in zip(steps or (1, 1), values.shape[::-1], strict=True)
            )
            result = xr.DataArray(np.array(values, dtype=float), {"y": y, "x": x}, ("y", "x"))
    return result.rename("conductivity").assign_attrs(source=file.name)
