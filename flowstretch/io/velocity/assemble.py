"""Turns the arrays of a file into a Dataset of u and v, and records how."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.text import printable
from flowstretch.io.cell_centers import at_values
from flowstretch.io.decoding import stated, unapplied_attributes
from flowstretch.io.formats.stored import Contents, Stored
from flowstretch.io.names import axis_of
from flowstretch.io.points import arrange, placed_rows, respaced
from flowstretch.io.velocity import faces, grids, planes
from flowstretch.io.velocity.request import Request
from flowstretch.io.velocity.roles import assign_roles
from flowstretch.io.velocity.validity import FLAGS, valid_vectors


def _values_like(u: Stored, array: Stored) -> Array:
    """Return the values of an array, with its axes in the order of u's."""
    values = array.values()
    if u.dims and set(array.dims) == set(u.dims):
        values = values.transpose([array.dims.index(dim) for dim in u.dims])
    if values.shape != u.shape:
        raise ValueError(f"{array.label!r} has the shape {values.shape}, and u has {u.shape}")
    return values


def _padding(values: dict[str, Array]) -> Array:
    """Return a mask of the entries at the origin and at rest that only pad oversized arrays."""
    x, y, u, v = (np.nan_to_num(values[role]) for role in "xyuv")
    at_origin = (values["x"] == 0) & (values["y"] == 0)
    blank = at_origin & (u == 0) & (v == 0)
    if blank.all() or not blank.any():
        return np.zeros_like(blank)
    is_a_node = not (x[~blank].all() or y[~blank].all())
    if (is_a_node or blank.sum() == 1) and not (at_origin & ~blank).any():
        return np.zeros_like(blank)  # the fluid is at rest there, as at a wall
    return np.asarray(blank)


def _from_points(values: dict[str, Array], request: Request) -> tuple[xr.Dataset, list[str]]:
    values = {role: each.ravel() for role, each in values.items()}
    placed = placed_rows(values["x"], values["y"], values["u"])
    padding = _padding(values)
    values = {role: each[placed & ~padding] for role, each in values.items()}
    rows, notes = planes.rows_of_one_plane(values, request.frame)
    x, y, u, v = (values[role][rows] for role in "xyuv")
    data, more = arrange(x, y, {"u": u, "v": v})
    notes += more
    if padding.any():
        notes.append(f"{padding.sum():,} entries of zeros only pad it")
    return respaced(data, request.spacing), notes


def _collocated(
    roles: Mapping[str, Stored], contents: Contents, request: Request
) -> tuple[xr.Dataset, list[str]]:
    u = roles["u"]
    positions = [role for role in "xyz" if role in roles and len(roles[role].shape) == len(u.shape)]
    flags = [role for role in FLAGS if role in roles and roles[role].shape]
    timed = "time" in roles and roles["time"].shape == u.shape and roles["time"].read
    wanted = ["u", "v", *positions, *flags]
    if timed:
        wanted.append("time")
    values = {role: _values_like(u, roles[role]) for role in wanted}
    valid, notes = valid_vectors(values, roles, contents, request.chosen)
    if not valid.any():
        raise ValueError("every vector in it is missing, or flagged as invalid")
    values["u"][~valid] = values["v"][~valid] = np.nan
    if {"x", "y"} <= values.keys():
        data, more = _from_points(values, request)
        return data, notes + more
    if len(u.shape) != 2:
        raise ValueError(f"u has the shape {u.shape}, which does not fit its x and y")
    return grids.on_axes(values["u"], values["v"], roles, contents.arrays, request), notes


def _units(roles: Mapping[str, Stored], arrays: list[Stored], request: Request) -> dict[str, str]:
    units = {role: roles[role].units for role in "xyuv" if role in roles}
    for axis in "xy":
        along = (each for each in arrays if len(each.shape) == 1 and axis_of(each.name) == axis)
        units[axis] = units.get(axis) or next((each.units for each in along), "")
        if axis in roles and roles[axis].label.lower().startswith(("lon", "lat")):
            units[axis] = "degrees" * (request.spacing is None)
    return {role: printable(unit) for role, unit in units.items() if stated(unit)}


def assemble(contents: Contents, request: Request) -> tuple[xr.Dataset, dict[str, str]]:
    """Return the Dataset of u and v, and the file's units for x, y, u and v."""
    roles, turned = planes.plane_roles(assign_roles(contents.arrays, request.chosen))
    if staggered := faces.is_staggered(roles["u"], roles["v"]):
        roles = {role: roles[role] for role in ("u", "v", *FLAGS) if role in roles}
    if "x" in roles and "y" in roles:
        roles["x"], roles["y"] = at_values(roles["u"], roles["x"], roles["y"])
    roles, frames = planes.one_frame(roles, request.frame)
    if staggered:
        data, notes = faces.on_faces(roles, contents.arrays, request), list[str]()
    else:
        data, notes = _collocated(roles, contents, request)
    request.frame.require_made()
    for each in (roles[role] for role in "xyuv" if role in roles):
        notes += unapplied_attributes(each.label.partition(":")[0], each.attrs)
    notes = list(filter(None, [*contents.notes, *turned, request.frame.made, *frames, *notes]))
    used = (
        f"{role} = {each.label!r}" for role, each in roles.items() if role not in ("z", "w", "time")
    )
    data.attrs = {"columns": ", ".join(used), "notes": "; ".join(dict.fromkeys(notes))}
    if contents.is_darcy:
        data.attrs["is_darcy"] = 1
    return data, _units(roles, contents.arrays, request)
