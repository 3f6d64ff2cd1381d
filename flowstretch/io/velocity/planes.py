"""Picks one plane out of data with a third axis, be it time or z."""

from collections.abc import Mapping

import numpy as np

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.io.formats.stored import Stored, frame_index
from flowstretch.io.names import axis_of

_FLAT = 1e-6  # of the plane's size
_MOST_REPEATS = 4  # a mesh that is a cell or two thick repeats its plane this often at most


def _frame_axis(u: Stored, x: Stored | None, y: Stored | None) -> int | None:
    """An axis of u along which x and y do not run."""
    if x is None or y is None:
        spare = [axis for axis, dim in enumerate(u.dims) if not axis_of(dim)]
        if len(u.shape) <= 2:
            return None
        return spare[0] if 0 < len(spare) < len(u.shape) else u.shape.index(min(u.shape))
    if u.dims and x.dims and y.dims:
        return next((axis for axis, dim in enumerate(u.dims) if dim not in x.dims + y.dims), None)
    planes = [y.shape + x.shape, x.shape + y.shape, *[x.shape] * (x.shape == y.shape)]
    if u.shape in planes:
        return None
    rests = (u.shape[:axis] + u.shape[axis + 1 :] for axis in range(len(u.shape)))
    return next((axis for axis, rest in enumerate(rests) if rest in planes), None)


def _taken(array: Stored, like: Stored, axis: int, index: int) -> Stored:
    if like.dims and array.dims:
        has_it = like.dims[axis] in array.dims
        return array.take(array.dims.index(like.dims[axis]), index) if has_it else array
    return array.take(axis, index) if len(array.shape) == len(like.shape) else array


def _repeats(array: Stored, like: Stored, axis: int) -> bool:
    first = _taken(array, like, axis, 0).values()
    others = (_taken(array, like, axis, index).values() for index in range(1, like.shape[axis]))
    return all(np.allclose(first, each, atol=0, equal_nan=True) for each in others)


def one_frame(
    roles: Mapping[str, Stored], frame: int | None
) -> tuple[dict[str, Stored], list[str]]:
    """The arrays at one time or height, and a note on which. Equal planes need no choice."""
    arrays, notes = dict(roles), []
    while (axis := _frame_axis(u := arrays["u"], arrays.get("x"), arrays.get("y"))) is not None:
        count, name = u.shape[axis], repr(u.dims[axis]) if u.dims else f"axis {axis}"
        if count <= _MOST_REPEATS and all(_repeats(arrays[role], u, axis) for role in "uv"):
            index = 0
            notes.append(f"{count} equal planes along {name} are read as one")
        elif any(note.startswith("frame") for note in notes):
            raise ValueError(f"it also varies along {name}; select one plane with xarray")
        else:
            index = frame_index(count, frame, f"planes along {name}")
            notes.append(f"frame {index} of {count} along {name}")
        arrays = {role: _taken(each, u, axis, index) for role, each in arrays.items()}
    return arrays, notes


def plane_roles(roles: Mapping[str, Stored]) -> tuple[dict[str, Stored], list[str]]:
    """A slice along z has z and w in the place of y and v."""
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


def rows_of_one_plane(values: Mapping[str, Array], frame: int | None) -> tuple[Array, list[str]]:
    """Which points of a list to keep, where it has several heights z."""
    x, y, z = values["x"], values["y"], values.get("z", np.zeros(1))
    everything, size = np.ones(len(x), dtype=bool), max(np.ptp(x), np.ptp(y))
    if len(z) != len(x) or not np.ptp(z) > _FLAT * size:
        return everything, []
    heights, plane = np.unique(np.round((z - z.min()) / np.ptp(z), 4), return_inverse=True)
    if len(np.unique(np.round((x + 1j * y) / size, 6))) > 0.75 * len(x):
        warn("z varies from point to point, and is ignored", DataWarning)
        return everything, []
    speeds = np.nan_to_num(np.hypot(values["u"], values["v"]))
    power = np.bincount(plane, speeds**2) / np.bincount(plane)
    if frame is None and np.ptp(power) <= 1e-6 * power.max():  # `arrange` checks each point
        return everything, [f"{len(heights)} equal planes along z are read as one"]
    index = frame_index(len(heights), frame, "planes along z")
    return plane == index, [f"frame {index} of {len(heights)} along z"]
