"""One plane out of an array whose file has x and y: as axes, a meshgrid or a list of points."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array, Pair
from flowstretch.io.cell_centers import at_values
from flowstretch.io.choice import Choice
from flowstretch.io.decoding import stated
from flowstretch.io.formats.stored import Stored
from flowstretch.io.names import name_and_unit
from flowstretch.io.points import arrange, placed_rows, respaced

Axes = Mapping[str, Stored]


def unit_attrs_of(array: Stored) -> dict[str, str]:
    unit = stated(array.units or name_and_unit(array.label)[1])
    return {"units": unit} if unit else {}


def _axis_attrs(axis: Stored, spacing: Pair | None) -> dict[str, str]:
    """Return the unit of an axis. A given `spacing` keeps it, unless the unit is degrees."""
    attrs = unit_attrs_of(axis)
    if axis.name.lower().startswith(("lon", "lat")) or attrs.get("units", "").startswith("deg"):
        return {} if spacing else {"units": "degrees"}
    return attrs


def _as_an_axis(positions: Stored) -> Stored:
    """Return the positions as a 1D axis, even if they are stored as a meshgrid."""
    if len(positions.shape) == 2:
        values = positions.values()
        constant = [axis for axis in (0, 1) if not np.diff(values, axis=axis).any()]
        positions = positions.take(constant[0], 0) if constant else positions
    if len(positions.shape) != 1:
        raise ValueError(f"{positions.label} is not the axis of a rectangular grid")
    return positions


def _with_dims(field: Stored, x: Stored, y: Stored) -> tuple[Stored, Stored, Stored]:
    """Name the dimensions of bare arrays, from their sizes. Where those do not tell, rows are y."""
    if len(x.shape) == 2 and x.shape == y.shape:
        x, y = (replace(each, dims=("row", "column")) for each in (x, y))
        plane, dims = x.shape, ["row", "column"]
    else:
        x, y = replace(x, dims=("x",)), replace(y, dims=("y",))
        plane, dims = y.shape + x.shape, ["y", "x"]
    for order in (1, -1)[: 2 - (dims[0] == "row")]:
        if len(field.shape) in (2, 3) and field.shape[-2:] == plane[::order]:
            names = ["layer", *dims[::order]][-len(field.shape) :]
            return replace(field, dims=tuple(names)), x, y
        if len(field.shape) == 3 and field.shape[:2] == plane[::order]:
            return replace(field, dims=(*dims[::order], "layer")), x, y
    raise ValueError(
        f"{field.label!r} has the shape {field.shape}, but x {x.shape} and y {y.shape}"
    )


def _centers(axis: Stored, count: int, step: float | None) -> Array:
    if step is not None and axis.read is None:
        return step * np.arange(count)
    positions = axis.values()
    return positions if step is None else step * positions.argsort().argsort()


def _on_axes(field: Stored, axes: Axes, layer: Choice, spacing: Pair | None) -> xr.DataArray:
    x, y = at_values(field, axes["x"], axes["y"])
    if not (field.dims and x.dims and y.dims):
        field, x, y = _with_dims(field, x, y)
    others = [axis for axis, dim in enumerate(field.dims) if dim not in x.dims + y.dims]
    if (stack := max(others, key=field.shape.__getitem__, default=None)) is not None:
        field = field.take(stack, layer.among(field.shape[stack], "layers"))
    x, y = _as_an_axis(x), _as_an_axis(y)
    if sorted(field.dims) != sorted(dims := y.dims + x.dims) or x.dims == y.dims:
        raise ValueError(
            f"{field.label} has the dimensions {field.dims}, and not just {x.label} and {y.label}; "
            "select one plane with xarray, and pass that on"
        )
    values = field.values() if field.dims == dims else field.values().T
    parts = zip("xy", (x, y), values.shape[::-1], spacing or (None, None), strict=True)
    coords = {name: _centers(axis, count, step) for name, axis, count, step in parts}
    return xr.DataArray(values, coords, ("y", "x")).sortby(["y", "x"])


def _from_points(field: Stored, axes: Axes, layer: Choice, spacing: Pair | None) -> xr.DataArray:
    x, y, values = axes["x"].values(), axes["y"].values(), field.values()
    rows = placed_rows(x, y, values)
    if "z" in axes and axes["z"].shape == field.shape:
        levels, level = np.unique(axes["z"].values(), return_inverse=True)
        rows &= level == layer.among(len(levels), "layers")
    result = arrange(x[rows], y[rows], {"values": values[rows]})[0]["values"]
    if "point" in result.dims:
        raise ValueError("its points are not on a grid; interpolate the map to one")
    return respaced(result, spacing)


def placed_plane(field: Stored, axes: Axes, layer: Choice, spacing: Pair | None) -> xr.DataArray:
    """Return the plane on ascending (y, x), however the file names and orders its axes."""
    is_list = len(field.shape) == 1 and field.shape == axes["x"].shape == axes["y"].shape
    result = (_from_points if is_list else _on_axes)(field, axes, layer, spacing)
    for name in "xy":
        result[name].attrs = _axis_attrs(axes[name], spacing)
    return result
