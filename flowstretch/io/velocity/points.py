"""Puts a list of points on a grid, if they lie on one."""

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array

_SPARSEST_GRID = 20  # nodes for each point, beyond which the points are scattered
_MOST_ISOLATED = 0.05  # of the points may have no neighbor on the grid
_JITTER = 0.1  # of a step: positions that differ by less were rounded differently


def _with_skipped_nodes(nodes: Array, index: Array) -> tuple[Array, Array]:
    """Put back the rows or columns of an even grid in which every point was left out."""
    if len(nodes) < 3:
        return nodes, index
    steps = np.diff(nodes) / np.median(np.diff(nodes))
    whole, long = np.round(steps), steps > 1.5
    is_even = (np.abs(steps - whole) < 0.05 * whole).all() and whole.sum() < 4 * len(nodes)
    if not is_even or not long.any() or (long[1:] & long[:-1]).any() or long.mean() > 0.25:
        return nodes, index
    places = np.concatenate([[0], np.cumsum(whole)]).astype(int)
    return np.interp(np.arange(places[-1] + 1), places, nodes), places[index]


def _nodes_along(positions: Array) -> tuple[Array, Array]:
    """The distinct positions, and the index of each point among them."""
    distinct, index = np.unique(positions, return_inverse=True)
    gaps = np.diff(distinct)
    sizes = np.sort(gaps)
    for step in sizes[1:][_JITTER * sizes[1:] > sizes[:-1]][::-1]:
        firsts = np.concatenate([[0], np.flatnonzero(gaps >= step) + 1])
        low, high = distinct[firsts], distinct[np.append(firsts[1:], len(distinct)) - 1]
        if (high - low).max() < _JITTER * step and len(firsts) > 2:
            cluster = np.searchsorted(low, positions, side="right") - 1
            return _with_skipped_nodes((low + high) / 2, cluster)
    return _with_skipped_nodes(distinct, index)


def _first_of_each(place: Array, velocity: Array) -> Array:
    """One row for each place. Rows may repeat a place only if they repeat its velocity too."""
    _, first, group = np.unique(place, return_index=True, return_inverse=True)
    if len(first) < len(place):
        filled = np.nan_to_num(velocity)
        same = np.abs(filled - filled[:, first[group]]).max(axis=0) <= 1e-3 * filled.std()
        if not same.all():
            raise ValueError(
                f"{(~same).sum():,} rows repeat a position with another velocity; the file may "
                "hold several frames, or x and y may have too few digits, or be other columns "
                "(see `columns`)"
            )
    return np.sort(first)


def _is_a_grid(row: Array, column: Array, shape: tuple[int, int]) -> bool:
    """Hexagonal and refined meshes have few distinct positions too, but leave points isolated."""
    if shape[0] * shape[1] > _SPARSEST_GRID * len(row):
        return False
    taken = np.zeros(np.add(shape, 2), dtype=bool)
    taken[row + 1, column + 1] = True
    beside = [taken[row + j, column + i] for j, i in ((0, 1), (2, 1), (1, 0), (1, 2))]
    return bool(np.sum(~np.any(beside, axis=0)) <= 3 + _MOST_ISOLATED * len(row))


def arrange(x: Array, y: Array, u: Array, v: Array) -> xr.Dataset:
    """A Dataset on ascending (y, x), or on `point`."""
    (xs, column), (ys, row) = _nodes_along(x), _nodes_along(y)
    rows = _first_of_each(row * len(xs) + column, np.array([u, v]))
    row, column = row[rows], column[rows]
    if not _is_a_grid(row, column, (len(ys), len(xs))):
        named = {"x": x, "y": y, "u": u, "v": v}
        data = xr.Dataset({name: ("point", values[rows]) for name, values in named.items()})
        return data.set_coords(["x", "y"])
    grids = np.full((2, len(ys), len(xs)), np.nan)
    grids[:, row, column] = u[rows], v[rows]
    return xr.Dataset(
        {"u": (("y", "x"), grids[0]), "v": (("y", "x"), grids[1])}, {"x": xs, "y": ys}
    )
