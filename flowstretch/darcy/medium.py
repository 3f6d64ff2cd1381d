"""A conductivity map: its checks, its inactive cells, and its smoothing."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array, Pair
from flowstretch.darcy.solids import through_flowing
from flowstretch.flow.grid import Grid, uniform_grid
from flowstretch.io.conductivity.meaning import without_fills
from flowstretch.io.decoding import UNWRITTEN
from flowstretch.io.plain_values import plain_values

# A repeated least value stands for zero if it is below this times the least of all the others.
_STAND_IN_FOR_ZERO = 1e-9


class Medium(NamedTuple):
    log: Grid  # an inactive cell has the value of the nearest active one
    inactive: Array


def plain_conductivity(conductivity: xr.DataArray) -> xr.DataArray:
    """Return K as plain floats, with NaN for fill values, as if it were read from a file."""
    data = conductivity.to_dataset(name="conductivity")
    names = ["conductivity", *(axis for axis in "xyz" if axis in data.coords)]
    return without_fills(plain_values(data, names)["conductivity"])[0]


def checked_grid(conductivity: xr.DataArray) -> Grid:
    """Check K, and return its grid with zero in the inactive cells."""
    grid = uniform_grid("conductivity", conductivity, fewest=2)
    values = grid.values
    if (bad := values < 0).any():
        raise ValueError(
            f"conductivity is negative at {grid.describe(bad)}; if these are logarithms, take "
            "their exponential, or read them with `log`"
        )
    if (bad := np.isinf(values)).any():
        raise ValueError(f"conductivity is infinite at {grid.describe(bad)}; it must be finite")
    if (missing := ~(values < UNWRITTEN)).any():
        warn(
            f"conductivity is missing at {grid.describe(missing)}, and those cells are taken to be "
            "inactive; set them to 0 to confirm that, or else fill them",
            DataWarning,
        )
        values = np.where(missing, 0, values)
    if not values.any():
        raise ValueError("conductivity is zero or missing everywhere")
    return grid._replace(values=values)


def _without_stand_ins(grid: Grid, periodic: bool) -> Grid:
    values = grid.values
    least = values.min(where=values > 0, initial=np.inf)
    is_least = values == least
    others = values.min(where=values > least, initial=np.inf)
    if not (is_least.sum() > 1 and least < _STAND_IN_FOR_ZERO * others < np.inf):
        return grid
    found = (
        f"conductivity is {least:g} at {grid.describe(is_least)}, which is under "
        f"{_STAND_IN_FOR_ZERO:g} of all its other values"
    )
    remedy = "set them to 0 to confirm that, or else raise them"
    cleared = grid._replace(values=np.where(is_least, 0, values))
    shapes = (_trimmed(grid, each > 0).values.shape for each in (values, cleared.values))
    if not periodic and len(set(shapes)) > 1:
        raise ValueError(
            f"{found}. Those cells cover a side of the map, which is cut off if they are "
            f"inactive; {remedy}"
        )
    warn(f"{found}, so those cells are taken to be inactive; {remedy}", DataWarning)
    return cleared


def medium_of(grid: Grid, mean: Pair, periodic: bool) -> Medium:
    """Return ln K and the inactive cells, among which sealed pockets count.

    A bounded map is cropped to the rectangle that holds its active cells.
    """
    grid = _without_stand_ins(grid, periodic)
    if (active := grid.values > 0).all():
        return Medium(grid._replace(values=np.log(grid.values)), ~active)
    if not periodic:
        grid = _trimmed(grid, active)
    if not (active := through_flowing(grid.values > 0, mean, grid.spacing, periodic)).any():
        raise ValueError(
            f"no path of active cells crosses the map along the mean flow {mean}; "
            f"{np.mean(grid.values == 0):.0%} of its cells are inactive"
        )
    nearest = ndimage.distance_transform_edt(~active, return_distances=False, return_indices=True)
    return Medium(grid._replace(values=np.log(grid.values[*nearest])), ~active)


def _trimmed(grid: Grid, active: Array) -> Grid:
    rows, columns = ndimage.find_objects(active.astype(np.int8))[0]
    x, y = np.add(grid.origin, np.multiply(grid.spacing, (columns.start, rows.start))).tolist()
    return Grid(grid.values[rows, columns], (x, y), grid.spacing)


def refinement(spacing: Pair, smoothing: Pair, cells_per_length: float) -> tuple[int, int]:
    first, second = (
        math.ceil(cells_per_length * step / length * (1 - 1e-9)) if length else 1
        for step, length in zip(spacing, smoothing, strict=True)
    )
    return first, second


def filtered(grid: Grid, smoothing: Pair, periodic: bool) -> Grid:
    """Return the values under a Gaussian filter, whose standard deviations are `smoothing`."""
    widths, mode = np.divide(smoothing, grid.spacing)[::-1], "wrap" if periodic else "reflect"
    # The default truncation, at four deviations, leaves steps that show in the shear.
    return grid._replace(values=ndimage.gaussian_filter(grid.values, widths, mode=mode, truncate=7))
