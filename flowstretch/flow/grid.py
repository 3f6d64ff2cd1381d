"""Checks that labelled data lies on a uniform grid, and puts it in order."""

from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Pair
from flowstretch.flow.resampling import differences
from flowstretch.flow.splines import FEWEST_POINTS

_ROUNDING = 0.02  # how far a coordinate may always lie from its node, in cells
_MOST_ROUNDING = 0.3  # the same, if it is stored with few digits
_FIRST_LOOK = 16  # lines. If the seam is no rougher than these, the rest need not be looked at.
_SEAM_FACTOR = 25  # a seam may be this many times rougher than the interior, in mean square
# The largest sixth difference over the largest first one. It is 10 at a jump, 15 or more in a rough
# field, and 2 for a Gaussian covariance at two points to its length scale.
_ROUGHEST_SMOOTH = 3
_AT_AN_END = 10  # a jump to the last point shows a tenth as much, and in the last difference alone
_CONSTANT = 1e-12  # of the values; smaller differences are rounding


class Grid(NamedTuple):
    """Values on (y, x), both ascending."""

    values: Array
    origin: Pair
    spacing: Pair

    def refined(self, values: Array) -> "Grid":
        """The same area in more cells, with these values at their centers."""
        spacing = self.spacing / np.divide(values.shape, self.values.shape)[::-1]
        origin = self.origin - (self.spacing - spacing) / 2
        return Grid(values, tuple(origin.tolist()), tuple(spacing.tolist()))

    def describe(self, where: Array) -> str:
        """Say how many points are marked, and where the first one lies."""
        row, column = np.unravel_index(np.argmax(where), where.shape)
        x, y = self.origin[0] + column * self.spacing[0], self.origin[1] + row * self.spacing[1]
        return f"{where.sum():,} of {where.size:,} points, the first at x = {x:g}, y = {y:g}"


def _resolution(nodes: Array) -> float:
    """The coarsest step to which the numbers may have been rounded, in binary or in decimal."""
    largest = np.abs(nodes).max()
    with np.errstate(over="ignore"):
        kinds = [kind for kind in (np.float16, np.float32) if (nodes.astype(kind) == nodes).all()]
    steps = [float(np.spacing(kind(largest))) for kind in kinds]
    outer = nodes[np.abs(nodes) > largest / 10]  # they have the fewest decimals
    slack = 2e-7 if kinds else 1e-13  # decimals that went through single precision are less round
    for step in 10 ** (np.floor(np.log10(largest)) - np.arange(2, 9)):
        if np.allclose(outer / step, np.round(outer / step), rtol=slack, atol=0):
            return max([step, *steps])
    return max(steps, default=0.0)


def evened(nodes: Array) -> Array:
    """Return ascending nodes exactly evenly spaced, if only rounding keeps them from being so."""
    index = np.arange(len(nodes))
    if len(nodes) < 3:
        return nodes
    even = np.linspace(nodes[0], nodes[-1], len(nodes))
    if np.abs(nodes - even).max() > 1e-9 * (even[1] - even[0]):
        # A fitted line averages the rounding out.
        even = nodes[0] + np.polyval(np.polyfit(index, nodes - nodes[0], 1), index)
    spacing = even[1] - even[0]
    allowed = np.clip(0.75 * _resolution(nodes), _ROUNDING * spacing, _MOST_ROUNDING * spacing)
    return even if np.abs(nodes - even).max() < allowed else nodes


def uniform_axis(name: str, axis: xr.DataArray, fewest: int) -> Pair:
    nodes = arguments.finite_array(f"coordinate {axis.name} of {name}", axis.values)
    if len(nodes) < fewest:
        raise ValueError(
            f"{name} needs at least {fewest} points along {axis.name}, not {len(nodes)}"
        )
    nodes = evened(nodes)
    gaps = np.diff(nodes)
    if not np.ptp(gaps) < 1e-6 * gaps.mean():
        raise ValueError(
            f"coordinate {axis.name} of {name} must be evenly spaced, but its steps range from "
            f"{gaps.min():g} to {gaps.max():g}; interpolate to a uniform grid"
        )
    return float(nodes[0]), float(nodes[-1] - nodes[0]) / len(gaps)


def uniform_grid(name: str, data: xr.DataArray, fewest: int = FEWEST_POINTS) -> Grid:
    arguments.instance(name, data, xr.DataArray, "give it coordinates x and y")
    data = data.squeeze(
        [dim for dim in data.dims if dim not in ("x", "y") and data.sizes[dim] == 1]
    )
    if set(data.dims) != {"x", "y"} or not {"x", "y"} <= set(data.coords):
        raise ValueError(
            f"{name} must have the dimensions x and y, each with a coordinate, and no others; "
            f"it has the dimensions {data.dims} and the coordinates {tuple(data.coords)}"
        )
    for dim in ("x", "y"):
        if not data.indexes[dim].is_monotonic_increasing:
            data = data.sortby(dim)
    (x0, dx), (y0, dy) = (uniform_axis(name, data[dim], fewest) for dim in ("x", "y"))
    return Grid(arguments.real_array(name, data.transpose("y", "x").values), (x0, y0), (dx, dy))


def _largest(values: Array) -> float:
    return float(max(values.max(initial=0), -values.min(initial=0)))


def is_smooth(*fields: Array, periodic: bool = False) -> bool:
    """Return whether values on grids are samples of smooth fields, and not rough or cell-wise."""
    if min(min(each.shape) for each in fields) < FEWEST_POINTS:
        return False
    slope = roughness = 0.0
    for values, axis in product(fields, range(fields[0].ndim)):
        slope = max(slope, _largest(differences(values, 1, axis)))
        sixth = differences(values, 6, axis).swapaxes(0, axis)
        inner, ends = _largest(sixth[1:-1]), _largest(sixth[[0, -1]])
        ends += (_AT_AN_END - 1) * (ends - inner)
        if periodic:
            seam = values.take(np.arange(-6, 6), axis)
            ends, slope = (
                _largest(np.diff(seam, 6, axis)),
                max(slope, _largest(np.diff(seam, 1, axis))),
            )
        roughness = max(roughness, inner, ends)
    return roughness <= _ROUGHEST_SMOOTH * slope + _CONSTANT * max(map(_largest, fields))


def _roughest(lines: Array) -> float:
    """Return the largest mean square of the fourth differences across neighboring lines."""
    return float(np.nan_to_num(np.diff(lines, 4, axis=0) ** 2).mean(axis=1).max())


def require_periodic(name: str, values: Array, remedy: str) -> None:
    """Refuse data that jumps or kinks across the edge of its box, as a spline would ring there."""
    for axis, label in ((1, "x"), (0, "y")):
        lines = np.moveaxis(values, axis, 0)
        across = _roughest(np.concatenate([lines[-4:], lines[:4]]))
        if across <= _SEAM_FACTOR * _roughest(lines[:_FIRST_LOOK]):
            continue
        if across > _SEAM_FACTOR * _roughest(lines) + 1e-14 * np.nanmean(values**2):
            repeats = np.allclose(lines[0], lines[-1], rtol=0, atol=1e-6 * np.nanstd(values))
            cause = "its last point repeats the first; drop it" if repeats else remedy
            raise ValueError(f"periodic=True, but {name} is not periodic along {label}: {cause}")
