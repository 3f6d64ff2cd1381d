"""Picks one plane out of data with a third axis, be it time or z."""

from collections.abc import Mapping

import numpy as np

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.io.choice import Choice
from flowstretch.io.formats.stored import Stored
from flowstretch.io.names import axis_of

_FLAT = 1e-6  # an extent below this share of the plane's size counts as none
_MOST_REPEATS = 4  # a mesh that is a cell or two thick repeats its plane this often at most


def _frame_axis(u: Stored, x: Stored | None, y: Stored | None) -> int | None:
    """Return an axis of u along which neither x nor y runs, if there is one."""
    if x is None or y is None:
        spare = [axis for axis, dim in enumerate(u.dims) if not axis_of(dim)]
        if len(u.shape) <= 2:
            return None
        return spare[0] if 0 < len(spare) < len(u.shape) else u.shape.index(min(u.shape))
    if u.dims and x.dims and y.dims:
        return next((axis for axis, dim in enumerate(u.dims) if dim not in x.dims + y.dims), None)
    planes = [y.shape + x.shape, x.shape + y.shape]
    if x.shape == y.shape:
        planes.append(x.shape)
    if u.shape in planes:
        return None
    rests = (u.shape[:axis] + u.shape[axis + 1 :] for axis in range(len(u.shape)))
    if len(axes := [axis for axis, rest in enumerate(rests) if rest in planes]) > 1:
        raise ValueError(
            f"u has the shape {u.shape}, in which the frames could be on either of the axes "
            f"{axes}; save one plane"
        )
    return axes[0] if axes else None


def _at_frame(array: Stored, like: Stored, axis: int, index: int) -> Stored:
    if like.dims and array.dims:
        has_it = like.dims[axis] in array.dims
        return array.take(array.dims.index(like.dims[axis]), index) if has_it else array
    return array.take(axis, index) if len(array.shape) == len(like.shape) else array


def _frames_are_equal(array: Stored, like: Stored, axis: int) -> bool:
    first = _at_frame(array, like, axis, 0).values()
    others = (_at_frame(array, like, axis, index).values() for index in range(1, like.shape[axis]))
    return all(np.allclose(first, each, atol=0, equal_nan=True) for each in others)


def one_frame(roles: Mapping[str, Stored], frame: Choice) -> tuple[dict[str, Stored], list[str]]:
    """Return the arrays at one time or height, and notes. Equal planes need no choice."""
    arrays, notes = dict(roles), []
    while (axis := _frame_axis(u := arrays["u"], arrays.get("x"), arrays.get("y"))) is not None:
        count, name = u.shape[axis], repr(u.dims[axis]) if u.dims else f"axis {axis}"
        if count <= _MOST_REPEATS and all(
            _frames_are_equal(arrays[role], u, axis) for role in "uv"
        ):
            index = 0
            notes.append(f"{count} equal planes along {name} are read as one")
        else:
            index = frame.among(count, f"planes along {name}")
        arrays = {role: _at_frame(each, u, axis, index) for role, each in arrays.items()}
    return arrays, notes


def plane_roles(roles: Mapping[str, Stored]) -> tuple[dict[str, Stored], list[str]]:
    """Reassign the roles of a vertical slice, so that z and w take the place of y and v."""
    if {"x", "y", "z", "w"} <= roles.keys() and all(roles[name].read for name in "xyz"):
        sizes = {name: np.ptp(np.nan_to_num(roles[name].values())) for name in "xyz"}
        flat = [name for name, size in sizes.items() if size <= _FLAT * max(sizes.values())]
        counts = {name: len(np.unique(roles[name].values())) for name in "xyz"}
        flat = flat or [name for name, count in counts.items() if count <= 2]
        if flat in (["x"], ["y"]):
            order = "yzxvwu" if flat == ["x"] else "xzyuwv"
            turned = {role: roles[old] for role, old in zip("xyzuvw", order, strict=True)}
            return {**roles, **turned}, [f"the plane is that of {order[0]} and z"]
    return dict(roles), []


def rows_of_one_plane(values: Mapping[str, Array], frame: Choice) -> tuple[Array, list[str]]:
    """Return a mask of the points in one plane of a list with several z or times, and notes."""
    x, y = values["x"], values["y"]
    everything, size = np.ones(len(x), dtype=bool), max(np.ptp(x), np.ptp(y))
    varying = [
        role
        for role, least in (("time", 0), ("z", _FLAT * size))
        if role in values and np.ptp(values[role]) > least
    ]
    if not varying or len(np.unique(np.round((x + 1j * y) / size, 6))) > 0.75 * len(x):
        if "z" in varying:
            warn("z varies from point to point, and is ignored", DataWarning)
        return everything, []
    along, third = varying[0], values[varying[0]]
    levels, plane = np.unique(
        np.round((third - third.min()) / np.ptp(third), 5), return_inverse=True
    )
    speeds = np.nan_to_num(np.hypot(values["u"], values["v"]))
    power = np.bincount(plane, speeds**2) / np.bincount(plane)
    if frame.index is None and np.ptp(power) <= 1e-6 * power.max():  # `arrange` checks each point
        return everything, [f"{len(levels)} equal planes along {along} are read as one"]
    return plane == frame.among(len(levels), f"planes along {along}"), []
