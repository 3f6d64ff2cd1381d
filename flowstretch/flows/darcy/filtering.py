"""Smooths a rough conductivity, whose shear would otherwise depend on the grid."""

import math

import numpy as np
from scipy import ndimage, special

from flowstretch.common.arrays import Array, Pair
from flowstretch.flows.grid import Grid
from flowstretch.flows.resampling import differences

# `roughness` is 5e-5 for a Gaussian covariance at four points to ℓ, and 0.3 for cell-wise values.
ROUGH = 0.02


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
