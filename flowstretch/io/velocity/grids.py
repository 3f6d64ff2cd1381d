"""Two-dimensional arrays of u and v on one grid, with its axes."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.io.formats.stored import Stored
from flowstretch.io.names import axis_of
from flowstretch.io.velocity.request import Request

_FEWEST_TO_TELL = 8  # points each way, for the divergence to show the order of the axes


def even_positions(letter: str, steps: Array, arrays: list[Stored], request: Request) -> Array:
    """Return positions along x or y, from `spacing` or from the file's dx, dy, x0 and y0."""
    if request.spacing is not None:
        return request.spacing["xy".index(letter)] * steps
    numbers = {each.name.lower(): each for each in map(Stored.squeezed, arrays) if not each.shape}
    if (step := numbers.get(f"d{letter}", numbers.get("dx"))) is None:
        raise ValueError("it has no coordinates x and y; give `spacing`, or name them in `columns`")
    origin = numbers.get(f"{letter}0")
    return step.values() * steps + (0.0 if origin is None else origin.values())


def _positions(
    letter: str, own: Stored | None, size: int, arrays: list[Stored], request: Request
) -> Array:
    if own is not None and request.spacing is None:
        return own.values()
    # An axis that descends still does so with another spacing.
    ranks = np.arange(size) if own is None or not own.read else own.values().argsort().argsort()
    return even_positions(letter, ranks, arrays, request)


def _relative_divergence(u: Array, v: Array, x: Array, y: Array) -> float:
    along, across = np.gradient(u, x, axis=1), np.gradient(v, y, axis=0)
    size = np.nansum(along**2 + across**2)
    return float(np.nansum((along + across) ** 2) / size) if size else 0.0


def _rows_are_x(u: Stored, x: Stored | None, y: Stored | None, axes: str | None) -> bool | None:
    """Whether the first axis of u runs along x, or None if nothing tells."""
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
    """Return a Dataset on ascending (y, x), from arrays with a coordinate for each axis or none."""
    x, y = roles.get("x"), roles.get("y")

    def laid_out(rows_are_x: bool) -> tuple[Array, Array, Array, Array]:
        first, second = (u.T, v.T) if rows_are_x else (u, v)
        rows, columns = first.shape
        return (
            first,
            second,
            _positions("x", x, columns, arrays, request),
            _positions("y", y, rows, arrays, request),
        )

    rows_are_x = _rows_are_x(roles["u"], x, y, request.axes)
    if rows_are_x is None and min(u.shape) >= _FEWEST_TO_TELL:
        with np.errstate(all="ignore"):
            if (
                _relative_divergence(*laid_out(True))
                < 0.1 * _relative_divergence(*laid_out(False)) - 1e-6
            ):
                raise ValueError(
                    "it does not say which axis is x, and is nearly divergence-free only if the "
                    "first one is; pass axes='xy' for that, or axes='yx' to insist on the second"
                )
    first, second, xs, ys = laid_out(bool(rows_are_x))
    data = xr.Dataset({"u": (("y", "x"), first), "v": (("y", "x"), second)}, {"x": xs, "y": ys})
    return data.sortby(["y", "x"])
