"""Velocities on a rectangular grid: uniform, stretched or staggered."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Pair
from flowstretch.flow.grid import evened, require_periodic
from flowstretch.flow.splines import FEWEST_POINTS
from flowstretch.io.names import axis_of


class Samples(NamedTuple):
    """Velocities on a grid, with NaN where there is no data.

    On a staggered grid, u is the mean over the face from y[j] to y[j + 1], and v likewise along x.
    """

    x: Array
    y: Array
    u: Array
    v: Array
    period: Pair | None = None
    staggered: bool = False

    def nodes(self, axis: int) -> Array:
        return self.y if axis else self.x

    def edges(self, axis: int) -> Array:
        """The nodes along x or y, and the image of the first if the grid is periodic."""
        nodes = self.nodes(axis)
        return nodes if self.period is None else np.append(nodes, nodes[0] + self.period[axis])

    @property
    def is_uniform(self) -> bool:
        steps = (np.diff(self.edges(axis)) for axis in range(2))
        return all(np.ptp(each) < 1e-6 * each.mean() for each in steps)

    @property
    def spacing(self) -> Pair:
        """The spacing along x and y; on a stretched grid, its mean."""
        return float(np.diff(self.edges(0)).mean()), float(np.diff(self.edges(1)).mean())

    def faces(self) -> tuple[Array, Array, Array, Array]:
        """Return the velocity across the west, east, south and north faces of staggered cells."""
        u, v = self.u, self.v
        if self.period is not None:
            return u, np.roll(u, -1, 1), v, np.roll(v, -1, 0)
        return u[:, :-1], u[:, 1:], v[:-1], v[1:]

    def collocated(self) -> "Samples":
        """Both components in the same places: the middles of a staggered grid's cells."""
        if not self.staggered:
            return self
        west, east, south, north = self.faces()
        x, y = ((edges[1:] + edges[:-1]) / 2 for edges in map(self.edges, range(2)))
        return Samples(x, y, (west + east) / 2, (south + north) / 2, self.period)

    def window(self, rows: slice, columns: slice) -> "Samples":
        """A bounded part, between nodes that the slices give by their start and stop."""
        between = (slice(each.start, each.stop - self.staggered) for each in (rows, columns))
        u, v = self.u[next(between), columns], self.v[rows, next(between)]
        return Samples(self.x[columns], self.y[rows], u, v, None, self.staggered)


def _on_yx(name: str, field: xr.DataArray) -> tuple[Array, Array, Array]:
    """The ascending x and y of one component, and its values."""
    field = field.squeeze(
        [dim for dim in field.dims if field.sizes[dim] == 1 and dim not in ("x", "y")]
    )
    dims = {axis_of(str(dim)): dim for dim in field.dims if dim in field.coords}
    if field.ndim != 2 or set(dims) != {"x", "y"}:
        raise ValueError(
            f"{name} must have the dimensions x and y, each with a coordinate, and no others; "
            f"it has the dimensions {field.dims} and the coordinates {tuple(field.coords)}"
        )
    field = field.transpose(dims["y"], dims["x"])
    field = field.sortby(
        [dim for dim in field.dims if not field.indexes[dim].is_monotonic_increasing]
    )
    x, y = (arguments.finite_array(f"{dims[axis]} of {name}", field[dims[axis]]) for axis in "xy")
    if not (np.diff(x).all() and np.diff(y).all()):
        raise ValueError(f"a coordinate of {name} repeats a position")
    values = arguments.real_array(name, field.values)
    return evened(x), evened(y), np.where(np.isfinite(values), values, np.nan)


def _period(nodes: Array) -> float:
    """Return an axis's period, taking the gap across the edge as the mean of those beside it."""
    return nodes[-1] - nodes[0] + (nodes[1] - nodes[0] + nodes[-1] - nodes[-2]) / 2


def _by_face(values: Array, middles: Array, nodes: Array, period: float | None) -> Array:
    """Rows of `values`, in the order of the intervals between nodes that they lie in."""
    if period is not None:
        middles = nodes[0] + (middles - nodes[0]) % period
    count, interval = len(nodes) - (period is None), np.searchsorted(nodes, middles) - 1
    inside = (interval >= 0) & (interval < count)
    if not np.array_equal(np.unique(interval[inside]), np.arange(count)) or inside.sum() > count:
        raise ValueError("u and v are on different grids, but not on the faces of the same cells")
    return values[inside][np.argsort(interval[inside])]


def _staggered(
    u: tuple[Array, ...], v: tuple[Array, ...], periodic: bool, period: Pair | None
) -> Samples:
    (x, y_middles, u_values), (x_middles, y, v_values) = u, v
    if periodic:
        # The last face may repeat the first.
        lengths = [
            nodes[-1] - nodes[0] if len(nodes) > len(middles) else _period(nodes)
            for nodes, middles in ((x, x_middles), (y, y_middles))
        ]
        period = period or (lengths[0], lengths[1])
        x, y = x[: len(x_middles)], y[: len(y_middles)]
        u_values, v_values = u_values[:, : len(x)], v_values[: len(y)]
    along_x, along_y = period or (None, None)
    u_values = _by_face(u_values, y_middles, y, along_y)
    return Samples(x, y, u_values, _by_face(v_values.T, x_middles, x, along_x).T, period, True)


def _require_points(u: Array, v: Array, fewest: int) -> None:
    if min(*u.shape, *v.shape) < fewest:
        raise ValueError(
            f"the grid has {u.shape[1]} × {u.shape[0]} points; at least {FEWEST_POINTS} each way "
            "are needed"
        )


def grid_samples(data: xr.Dataset, periodic: bool, period: Pair | None) -> Samples:
    (x, y, u), (v_x, v_y, v) = along_x, along_y = _on_yx("u", data["u"]), _on_yx("v", data["v"])
    _require_points(u, v, 1 if u.shape != v.shape else FEWEST_POINTS)
    if np.array_equal(x, v_x) and np.array_equal(y, v_y):
        u, v = np.where(np.isnan(u + v), np.nan, [u, v])
        samples = Samples(x, y, u, v, (period or (_period(x), _period(y))) if periodic else None)
    else:
        samples = _staggered(along_x, along_y, periodic, period)
    if not all((np.diff(samples.edges(axis)) > 0).all() for axis in range(2)):
        raise ValueError(f"period must be longer than the grid, not {period}")
    return samples


def require_fit(samples: Samples) -> None:
    """Refuse a grid that a spline cannot be fitted to."""
    _require_points(samples.u, samples.v, FEWEST_POINTS)
    if samples.period is not None and samples.is_uniform:
        require_periodic("u", samples.u, "pass periodic=False")
        require_periodic("v", samples.v, "pass periodic=False")
