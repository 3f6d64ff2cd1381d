"""Two-dimensional arrays with their axes: on one grid, or on the faces of a staggered one."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.io.formats.stored import Stored
from flowstretch.io.limits import UNWRITTEN
from flowstretch.io.names import axis_of
from flowstretch.io.velocity.request import Request
from flowstretch.io.velocity.validity import fill_values

_FEWEST_TO_TELL = 8  # points each way, for the divergence to show the order of the axes


def _given_spacing(arrays: list[Stored], request: Request) -> tuple[float, float]:
    if request.spacing is not None:
        return request.spacing
    numbers = {
        each.label.rpartition("/")[2].lower(): each for each in arrays if not each.squeezed().shape
    }
    if not {"dx", "dy"} <= numbers.keys():
        raise ValueError("it has no coordinates x and y; give `spacing`, or name them in `columns`")
    dx, dy = (float(numbers[name].squeezed().values()) for name in ("dx", "dy"))
    return dx, dy


def _divergence(u: Array, v: Array, x: Array, y: Array) -> float:
    along, across = np.gradient(u, x, axis=1), np.gradient(v, y, axis=0)
    size = np.nansum(along**2 + across**2)
    return float(np.nansum((along + across) ** 2) / size) if size else 0.0


def _rows_are_x(u: Stored, x: Stored | None, y: Stored | None, axes: str | None) -> bool | None:
    """None if nothing in the file tells."""
    if x is not None and y is not None:
        if u.dims and x.dims:
            return u.dims[0] == x.dims[0]
        fitting = {x.shape + y.shape == u.shape: True, y.shape + x.shape == u.shape: False}
        if True not in fitting:
            raise ValueError(f"u has the shape {u.shape}, but x {x.shape} and y {y.shape}")
        if x.shape != y.shape:
            return fitting[True]
    if u.dims and (first := axis_of(u.dims[0])):
        return first == "x"
    return None if axes is None else axes == "xy"


def on_axes(
    u: Array, v: Array, roles: Mapping[str, Stored], arrays: list[Stored], request: Request
) -> xr.Dataset:
    """A Dataset on ascending (y, x), from arrays with one coordinate for each axis, or none."""
    x, y = roles.get("x"), roles.get("y")

    def laid_out(rows_are_x: bool) -> tuple[Array, Array, Array, Array]:
        first, second = (u.T, v.T) if rows_are_x else (u, v)
        if x is not None and y is not None and request.spacing is None:
            return first, second, x.values(), y.values()
        dx, dy = _given_spacing(arrays, request)
        return first, second, dx * np.arange(first.shape[1]), dy * np.arange(first.shape[0])

    rows_are_x = _rows_are_x(roles["u"], x, y, request.axes)
    if rows_are_x is None and min(u.shape) >= _FEWEST_TO_TELL:
        with np.errstate(all="ignore"):
            if _divergence(*laid_out(True)) < 0.1 * _divergence(*laid_out(False)) - 1e-6:
                raise ValueError(
                    "it does not say which axis is x, and is nearly divergence-free only if the "
                    "first one is; pass axes='xy' for that, or axes='yx' to insist on the second"
                )
    first, second, xs, ys = laid_out(bool(rows_are_x))
    data = xr.Dataset({"u": (("y", "x"), first), "v": (("y", "x"), second)}, {"x": xs, "y": ys})
    return data.sortby(["y", "x"])


def is_staggered(u: Stored, v: Stored) -> bool:
    if u.dims and v.dims:
        return set(u.dims) != set(v.dims)
    return u.shape != v.shape


def _face_axes(
    role: str, array: Stored, arrays: list[Stored], request: Request, rows_are_x: bool
) -> dict[str, Array]:
    """The coordinates of one component, in the order of its axes."""
    coordinates: dict[tuple[str, ...], Stored] = {
        each.dims: each for each in arrays if each.read and each.dims == (each.label,)
    }
    letters = [axis_of(dim) for dim in array.dims] or list("xy" if rows_are_x else "yx")
    if set(letters) != {"x", "y"}:
        raise ValueError(f"{array.label!r} is on {array.dims}; name its dimensions after x and y")
    result = {}
    for axis, (letter, size) in enumerate(zip(map(str, letters), array.shape, strict=True)):
        on_faces = letter == {"u": "x", "v": "y"}[role]
        known = coordinates.get(array.dims[axis : axis + 1])
        if known is not None and request.spacing is None:
            positions = known.values()
        else:
            step = _given_spacing(arrays, request)["xy".index(letter)]
            positions = step * (np.arange(size) + 0.5 * (not on_faces))
        result[letter + "_face" * on_faces] = positions
    return result


def on_faces(roles: Mapping[str, Stored], arrays: list[Stored], request: Request) -> xr.Dataset:
    """A Dataset of u on (y, x_face) and v on (y_face, x)."""
    u, v = roles["u"], roles["v"]
    excess = tuple(np.subtract(u.shape, v.shape)) if len(u.shape) == len(v.shape) == 2 else None
    if excess is None or (not u.dims and excess not in ((-1, 1), (1, -1))):
        raise ValueError(
            f"u has the shape {u.shape} and v {v.shape}: neither one grid nor a staggered one"
        )
    data = xr.Dataset()
    for role in "uv":
        axes, values = (
            _face_axes(role, roles[role], arrays, request, excess == (1, -1)),
            roles[role].values(),
        )
        valid = (np.abs(values) < UNWRITTEN) & ~np.isin(values, fill_values(values))
        data[role] = xr.DataArray(np.where(valid, values, np.nan), axes, tuple(axes))
    return data.transpose("y", "y_face", "x", "x_face").sortby(list(data.dims))
