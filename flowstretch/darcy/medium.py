"""A conductivity map: its checks, its inactive cells, and the smoothing of a rough one."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, special

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array, Pair
from flowstretch.flow.grid import Grid, uniform_grid
from flowstretch.flow.resampling import differences
from flowstretch.io.conductivity.meaning import without_fills
from flowstretch.io.decoding import UNWRITTEN
from flowstretch.io.plain_values import plain_values

# An inactive cell gets this much less ln K than the nearest active one: a factor of 1e-6. Its wall
# is halfway down, where K is a thousandth, so next to no line crosses it.
_INACTIVE_LOG_DROP = 13.8
# A repeated least value stands for zero if it is below this times the least of all the others.
_STAND_IN_FOR_ZERO = 1e-9

# `roughness` is 5e-5 for a Gaussian covariance at four points to ℓ, and 0.3 for cell-wise values.
ROUGH = 0.02


class Medium(NamedTuple):
    log: Grid
    inactive: Array


def plain_conductivity(conductivity: xr.DataArray) -> xr.DataArray:
    """Return K as plain floats, with NaN for fill values, as if it were read from a file."""
    data = conductivity.to_dataset(name="conductivity")
    names = ["conductivity", *(axis for axis in "xy" if axis in data.coords)]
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
    least = values.min(where=values > 0, initial=np.inf)
    is_least = values == least
    others = values.min(where=values > least, initial=np.inf)
    if is_least.sum() > 1 and least < _STAND_IN_FOR_ZERO * others < np.inf:
        values = np.where(is_least, 0, values)
    return grid._replace(values=values)


def _through_flowing(active: Array, mean: Pair, periodic: bool) -> Array:
    """The active cells that a path along the mean flow can reach."""
    axes = [axis for axis in (1, 0) if mean[1 - axis]]
    if not periodic:
        labels, _ = ndimage.label(active)
        ends = np.intersect1d(labels.take(0, axes[0]), labels.take(-1, axes[0]))
        return np.asarray(active & np.isin(labels, ends))
    rows, columns = active.shape
    images = ndimage.label(np.tile(active, (3, 3)))[0].reshape(3, rows, 3, columns)
    own, following = images[1, :, 1], (images[2, :, 1], images[1, :, 2])
    reaches = [active & (own == following[axis]) for axis in axes]
    return np.any(reaches, axis=0) & all(each.any() for each in reaches)


def medium_of(grid: Grid, mean: Pair, periodic: bool) -> Medium:
    """Return ln K and the inactive cells, among which sealed pockets count.

    A bounded map is cropped to the rectangle that holds its active cells.
    """
    if (active := grid.values > 0).all():
        return Medium(grid._replace(values=np.log(grid.values)), ~active)
    if not periodic:
        grid = _trimmed(grid, active)
    if not (active := _through_flowing(grid.values > 0, mean, periodic)).any():
        raise ValueError(
            f"no path of active cells crosses the map along the mean flow {mean}; "
            f"{np.mean(grid.values == 0):.0%} of its cells are inactive"
        )
    nearest = ndimage.distance_transform_edt(~active, return_distances=False, return_indices=True)
    log = np.log(grid.values[*nearest]) - _INACTIVE_LOG_DROP * ~active
    return Medium(grid._replace(values=log), ~active)


def _trimmed(grid: Grid, active: Array) -> Grid:
    rows, columns = ndimage.find_objects(active.astype(np.int8))[0]
    x, y = np.add(grid.origin, np.multiply(grid.spacing, (columns.start, rows.start))).tolist()
    return Grid(grid.values[rows, columns], (x, y), grid.spacing)


def _mean_square(values: Array) -> float:
    return float(np.einsum("ij,ij", values, values) / values.size)


def roughness(values: Array) -> float:
    """The mean of sin⁸(kh/2) over the gradient's spectrum: near 1 at the scale of the grid."""
    gradient, finest = (
        sum(_mean_square(differences(values, order, axis)) for axis in (0, 1)) for order in (1, 5)
    )
    return float(finest / (256 * gradient)) if gradient > 1e-24 else 0.0


def refinement(spacing: Pair, smoothing: Pair, cells_per_length: float) -> tuple[int, int]:
    first, second = (
        math.ceil(cells_per_length * step / length * (1 - 1e-9)) if length else 1
        for step, length in zip(spacing, smoothing, strict=True)
    )
    return first, second


def smoothed(grid: Grid, smoothing: Pair, periodic: bool, cells_per_length: float) -> Grid:
    """Cell-wise values under a Gaussian filter, on a grid fine enough to resolve it."""
    along_x, along_y = refinement(grid.spacing, smoothing, cells_per_length)
    fine = grid.refined(grid.values.repeat(along_y, axis=0).repeat(along_x, axis=1))
    widths, mode = np.divide(smoothing, fine.spacing)[::-1], "wrap" if periodic else "reflect"
    # The default truncation, at four deviations, leaves steps that show in the shear.
    return fine._replace(values=ndimage.gaussian_filter(fine.values, widths, mode=mode, truncate=7))


def clearance_of(solid: Grid, smoothing: Pair, periodic: bool) -> Array:
    """`Field.clearance`, from the smoothed share of solid. The wall is where that is a half."""
    share = np.pad(solid.values, (0, 1) if periodic else 1, "wrap" if periodic else "edge")
    if not periodic:  # the nodes are at the corners of the cells
        share = (share[1:, 1:] + share[1:, :-1] + share[:-1, 1:] + share[:-1, :-1]) / 4
    cells = min(np.divide(smoothing, solid.spacing))
    return np.clip(-cells * special.ndtri(np.clip(share, 0, 1)), -1, 1)
