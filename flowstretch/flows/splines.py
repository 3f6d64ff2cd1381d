"""Coefficients of the degree-7 B-splines that the kernels evaluate."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flowstretch.common.arrays import Array
from flowstretch.flows import fourier
from flowstretch.kernels.weights import BASIS, DEGREE

OVERHANG = DEGREE // 2  # coefficients beyond each end of a bounded axis
FEWEST_POINTS = DEGREE + 1


def _stencil_matrix(stencil: Array, rows: int, columns: int, first: int) -> sparse.csr_array:
    """Row i applies `stencil` from column i + first on, wrapping around."""
    row, tap = np.divmod(np.arange(rows * len(stencil)), len(stencil))
    return sparse.csr_array((stencil[tap], (row, (row + tap + first) % columns)), (rows, columns))


def node_matrix(points: int, derivative: int, periodic: bool) -> sparse.csr_array:
    """From coefficients to the value, or the derivative per cell, at the nodes of one axis."""
    stencil = BASIS[derivative, 0, :DEGREE]
    if periodic:
        return _stencil_matrix(stencil, points, points, -OVERHANG)
    return _stencil_matrix(stencil, points, points + 2 * OVERHANG, 0)


def difference_matrix(size: int, order: int, periodic: bool) -> sparse.csr_array:
    """Differences of a given order between neighboring coefficients."""
    stencil = np.array([(-1.0) ** k * math.comb(order, k) for k in range(order + 1)])
    return _stencil_matrix(stencil, size if periodic else size - order, size, 0)


def wrapped(coefficients: Array) -> Array:
    """Periodic coefficients, continued so that no cell's stencil has to wrap."""
    return np.pad(coefficients, (OVERHANG, OVERHANG + 1), mode="wrap")


def periodic_table(spectrum: Array, shape: tuple[int, ...]) -> Array:
    """The spline through periodic values, from their Fourier coefficients."""
    offsets = np.arange(-OVERHANG, OVERHANG + 1)
    gain_x, gain_y = (
        np.cos(k[..., None] * offsets) @ BASIS[0, 0, :DEGREE]
        for k in fourier.wavenumbers(shape, (1.0, 1.0))
    )
    return wrapped(fourier.synthesize(spectrum / gain_x / gain_y, shape))


def bounded_table(values: Array) -> Array:
    """The not-a-knot spline through values, which keeps its full order up to the edges."""
    for _ in range(2):
        points = len(values)
        # The seventh derivative does not jump at the three nodes next to each end.
        jumps = difference_matrix(points + 2 * OVERHANG, DEGREE + 1, periodic=False)
        system = sparse.vstack([jumps[:OVERHANG], node_matrix(points, 0, False), jumps[-OVERHANG:]])
        values = splu(system.tocsc()).solve(np.pad(values, ((OVERHANG, OVERHANG), (0, 0)))).T
    return values
