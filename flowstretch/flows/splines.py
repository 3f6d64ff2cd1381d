"""Coefficients of the degree-7 B-splines that the kernels evaluate."""

import math

import numpy as np
from scipy import sparse

from flowstretch.common.arrays import Array
from flowstretch.flows import fourier
from flowstretch.kernels.fields.weights import BASIS, DEGREE

OVERHANG = DEGREE // 2  # coefficients beyond each end of a bounded axis
FEWEST_POINTS = DEGREE + 1


def spline_matrix(
    positions: Array, cells: int, derivative: int, periodic: bool
) -> sparse.csr_array:
    """Return the matrix from coefficients to values, or slopes per cell, at positions in cells."""
    whole = np.round(positions)
    positions = np.where(np.abs(positions - whole) < 1e-7, whole, positions)
    cell = np.floor(positions) if periodic else np.clip(np.floor(positions), 0, cells - 1)
    weights = np.vander(positions - cell, DEGREE + 1, increasing=True) @ BASIS[derivative]
    columns = cell.astype(int)[:, None] + np.arange(DEGREE + 1)
    size = cells if periodic else cells + DEGREE
    columns = (columns - OVERHANG) % cells if periodic else columns
    starts = (DEGREE + 1) * np.arange(len(cell) + 1)
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(cell), size))


def row_products(y: sparse.csr_array, x: sparse.csr_array) -> sparse.csr_array:
    """Combine the `spline_matrix` of each axis into the matrix from a 2D table to the points."""
    y_weights, x_weights, y_columns, x_columns = (
        each.reshape(-1, DEGREE + 1) for each in (y.data, x.data, y.indices, x.indices)
    )
    weights = y_weights[:, :, None] * x_weights[:, None]
    columns = y_columns[:, :, None].astype(np.int64) * x.shape[1] + x_columns[:, None]
    starts, shape = (DEGREE + 1) * y.indptr, (len(weights), y.shape[1] * x.shape[1])
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape)


def difference_matrix(size: int, order: int, periodic: bool) -> sparse.csr_array:
    """Differences of a given order between neighboring coefficients."""
    stencil = np.array([(-1.0) ** k * math.comb(order, k) for k in range(order + 1)])
    rows = size if periodic else size - order
    row, tap = np.divmod(np.arange(rows * len(stencil)), len(stencil))
    return sparse.csr_array((stencil[tap], (row, (row + tap) % size)), (rows, size))


def wrapped(coefficients: Array) -> Array:
    """Periodic coefficients, continued so that no cell's stencil has to wrap."""
    return np.pad(coefficients, (OVERHANG, OVERHANG + 1), mode="wrap")


def gain(phase: Array) -> Array:
    """Return the ratio of a wave's values at the nodes to its spline coefficients.

    `phase` is the angle that the wave turns through in one cell.
    """
    offsets = np.arange(-OVERHANG, OVERHANG + 1)
    return np.asarray(np.cos(phase[..., None] * offsets) @ BASIS[0, 0, :DEGREE])


def periodic_table(spectrum: Array, shape: tuple[int, ...]) -> Array:
    """The spline through periodic values, from their Fourier coefficients."""
    gain_x, gain_y = map(gain, fourier.wavenumbers(shape, (1.0, 1.0)))
    return wrapped(fourier.synthesize(spectrum / gain_x / gain_y, shape))
