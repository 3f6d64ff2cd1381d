"""Velocities across the faces of a staggered grid: u on (y, x_face), and v on (y_face, x)."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.io.decoding import UNWRITTEN, fill_values
from flowstretch.io.formats.stored import Stored
from flowstretch.io.names import HOW_TO_NAME_A_FLAG, axis_of
from flowstretch.io.velocity.grids import even_positions
from flowstretch.io.velocity.request import Request
from flowstretch.io.velocity.validity import FLAGS, PLAIN_FLAGS, marks_valid

_ACROSS = {"u": "x", "v": "y"}


def is_staggered(u: Stored, v: Stored) -> bool:
    if u.dims and v.dims:
        return set(u.dims) != set(v.dims)
    return u.shape != v.shape


def _edges_around(middles: Array) -> Array:
    inner = (middles[1:] + middles[:-1]) / 2
    return np.concatenate([[2 * middles[0] - inner[0]], inner, [2 * middles[-1] - inner[-1]]])


def _positions(
    letter: str, dim: str | None, size: int, on_faces: bool, arrays: list[Stored], request: Request
) -> Array:
    """Return the positions along one axis, from its coordinate, a fitting vector or the spacing."""
    vectors = [each for each in map(Stored.squeezed, arrays) if each.read and len(each.shape) == 1]
    fitting = {
        each.shape[0]: each
        for each in vectors
        if (each.name == dim if dim else axis_of(each.name) == letter)
    }
    if request.spacing is None and size in fitting:
        return fitting[size].values()
    if request.spacing is None and (other := size + (-1 if on_faces else 1)) in fitting:
        known = fitting[other].values()
        return _edges_around(known) if on_faces else (known[1:] + known[:-1]) / 2
    return even_positions(letter, np.arange(size) + 0.5 * (not on_faces), arrays, request)


def _labelled(
    array: Stored, across: str, arrays: list[Stored], request: Request, order: str
) -> xr.DataArray:
    letters = [str(axis_of(dim)) for dim in array.dims] or list(order)
    if sorted(letters) != ["x", "y"] or len(array.shape) != 2:
        raise ValueError(f"{array.label!r} is on {array.dims}; name its dimensions after x and y")
    axes = {
        letter + "_face" * (letter == across): _positions(
            letter, dim, size, letter == across, arrays, request
        )
        for letter, dim, size in zip(letters, array.dims or (None, None), array.shape, strict=True)
    }
    return xr.DataArray(array.values(), axes, tuple(axes)).sortby(list(axes))


def faces_without_fills(field: xr.DataArray) -> xr.DataArray:
    return field.where((abs(field) < UNWRITTEN) & ~field.isin(fill_values(field.values)))


def without_cells(data: xr.Dataset, valid: xr.DataArray) -> xr.Dataset:
    """Set the velocities on the faces of invalid cells to NaN."""
    for role, letter in _ACROSS.items():
        after = np.searchsorted(valid[letter], data[f"{letter}_face"])
        for cell in np.clip([after - 1, after], 0, valid.sizes[letter] - 1):
            beside = valid.isel({letter: xr.Variable(f"{letter}_face", cell)}).drop_vars(letter)
            data[role] = data[role].where(beside)
    return data


def on_faces(roles: Mapping[str, Stored], arrays: list[Stored], request: Request) -> xr.Dataset:
    u, v = roles["u"], roles["v"]
    excess = tuple(np.subtract(u.shape, v.shape)) if len(u.shape) == len(v.shape) == 2 else None
    if excess is None or (not u.dims and excess not in ((-1, 1), (1, -1))):
        raise ValueError(
            f"u has the shape {u.shape} and v {v.shape}: neither one grid nor a staggered one"
        )
    data, order = xr.Dataset(), "xy" if excess == (1, -1) else "yx"
    for role, letter in _ACROSS.items():
        data[role] = faces_without_fills(_labelled(roles[role], letter, arrays, request, order))
    for role in (role for role in FLAGS if role in roles):
        if role not in (*PLAIN_FLAGS, *request.chosen):
            raise ValueError(
                f"{roles[role].label!r} could mark valid or invalid cells; {HOW_TO_NAME_A_FLAG}"
            )
        flags = _labelled(roles[role], "", arrays, request, order)
        data = without_cells(data, marks_valid(role, flags))
    return data.transpose("y", "y_face", "x", "x_face")


def moved_to_faces(data: xr.Dataset, sides: tuple[str, str]) -> xr.Dataset:
    """Move u and v from one shared grid to the "lower" or "upper" faces of its cells."""
    if set(data["u"].dims) != {"x", "y"} or min(data["u"].shape) < 2:
        raise ValueError("`faces` is for u and v that share a rectangular grid")
    moved = {}
    for (role, letter), side in zip(_ACROSS.items(), sides, strict=True):
        edges = _edges_around(data[letter].values)
        faces = {f"{letter}_face": edges[:-1] if side == "lower" else edges[1:]}
        moved[role] = data[role].rename({letter: f"{letter}_face"}).assign_coords(faces)
    return xr.Dataset(moved, attrs=data.attrs)
