"""Puts a list of points on a grid, if they lie on one."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array, Pair
from flowstretch.io.decoding import UNWRITTEN

Field = TypeVar("Field", xr.Dataset, xr.DataArray)

_SPARSEST_GRID = 20  # with more grid nodes than this for each point, the points are scattered
_MOST_ISOLATED = 0.05  # the share of the points that may have no neighbor on the grid
_JITTER = 0.1  # positions that differ by less than this share of a step were rounded differently
# Limits on the difference between two values at one place, over the rms of all values. Below the
# first it is rounding. Above the second it is too large for a seam between the blocks of a mesh.
_ROUNDING, _WIDEST_SEAM = 1e-3, 0.1
_MOST_ON_SEAMS = 0.4  # the share of places whose values may differ; in two frames, all would


def rounding_slack(positions: Array) -> float:
    """Return a tolerance for positions in single precision: about a thousandth of a step."""
    return float(1e-3 * np.ptp(positions) / len(positions))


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
    """Return the distinct positions, apart from rounding, and each point's index among them."""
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


def _merged(place: Array, values: Array) -> tuple[Array, Array, list[str]]:
    """Merge the rows that repeat a place. `values` are on (quantity, row).

    Return one row for each place, the mean values there, and notes. Places repeat because the
    blocks of a mesh share the nodes on their seams, where their values differ a little.
    """
    _, first, group = np.unique(place, return_index=True, return_inverse=True)
    if len(first) == len(place):
        return np.arange(len(place)), values, []
    known = np.asarray(np.isfinite(values).all(axis=0))
    with np.errstate(invalid="ignore"):
        sums = [np.bincount(group, np.where(known, each, 0)) for each in values]
        means = np.array(sums) / np.bincount(group, known)
    gaps = 2 * np.nan_to_num(np.abs(values - means[:, group])).max(axis=0)
    size = np.sqrt(np.mean(values[:, known] ** 2)) if known.any() else 0.0
    differing = len(np.unique(group[gaps > _ROUNDING * size]))
    if differing > _MOST_ON_SEAMS * len(first) or gaps.max() > _WIDEST_SEAM * size:
        raise ValueError(
            f"{differing:,} rows repeat a position with another value; the file may "
            "hold several frames, or x and y may have too few digits, or be other columns "
            "(see `columns`)"
        )
    order = np.argsort(first)
    note = f"{differing:,} positions repeat with slightly different values, which are averaged"
    is_same = np.bincount(group, gaps) <= 1e-12 * size  # then the mean would only add rounding
    means = np.where(is_same & known[first], values[:, first], means)
    return first[order], means[:, order], [note] if differing else []


def _is_a_grid(row: Array, column: Array, shape: tuple[int, int]) -> bool:
    """Whether the points fill enough of the grid, and nearly all have a neighbor on it.

    Hexagonal and refined meshes have few distinct positions too, but leave points isolated.
    """
    if shape[0] * shape[1] > _SPARSEST_GRID * len(row):
        return False
    taken = np.zeros(np.add(shape, 2), dtype=bool)
    taken[row + 1, column + 1] = True
    beside = [taken[row + j, column + i] for j, i in ((0, 1), (2, 1), (1, 0), (1, 2))]
    return bool(np.sum(~np.any(beside, axis=0)) <= 3 + _MOST_ISOLATED * len(row))


def placed_rows(x: Array, y: Array, values: Array) -> Array:
    """Return a mask of the rows that have a position. The others must have no value either."""
    placed = (np.abs(x) < UNWRITTEN) & (np.abs(y) < UNWRITTEN)
    if (lost := ~placed & np.isfinite(values)).any() or not placed.any():
        raise ValueError(f"row {lost.argmax() + 1} of its data has no position")
    return np.asarray(placed)


def respaced(data: Field, spacing: Pair | None) -> Field:
    """Give a grid of points the caller's spacing, if there is one."""
    if spacing is not None and "point" in data.dims:
        raise ValueError("spacing is for grids, and its points are scattered")
    steps = zip("xy", spacing or (), strict=False)
    return data.assign_coords({dim: step * np.arange(data.sizes[dim]) for dim, step in steps})


def arrange(x: Array, y: Array, named: Mapping[str, Array]) -> tuple[xr.Dataset, list[str]]:
    """Return a Dataset of the `named` values, on ascending (y, x) or on `point`, and notes."""
    (xs, column), (ys, row) = _nodes_along(x), _nodes_along(y)
    rows, values, notes = _merged(row * len(xs) + column, np.array(list(named.values())))
    row, column = row[rows], column[rows]
    if not _is_a_grid(row, column, (len(ys), len(xs))):
        variables = {name: ("point", each) for name, each in zip(named, values, strict=True)}
        return xr.Dataset(variables, {"x": ("point", x[rows]), "y": ("point", y[rows])}), notes
    grids = np.full((len(named), len(ys), len(xs)), np.nan)
    grids[:, row, column] = values
    gridded = {name: (("y", "x"), each) for name, each in zip(named, grids, strict=True)}
    return xr.Dataset(gridded, {"x": xs, "y": ys}), notes
