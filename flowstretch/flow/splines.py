"""The degree-7 B-splines that the kernels evaluate, and the one through values on a grid."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flowstretch.common.arrays import Array, Pair
from flowstretch.flow import fourier
from flowstretch.kernels.field import PSI_X, PSI_Y, Field
from flowstretch.kernels.fields.spline import SPLINE
from flowstretch.kernels.fields.weights import BASIS, DEGREE
from flowstretch.kernels.grids.recursion import Feedback, filter_columns, filter_rows
from flowstretch.kernels.grids.thread_pool import ThreadPool
from flowstretch.kernels.jets import jets_at

OVERHANG = DEGREE // 2  # coefficients beyond each end of a bounded axis
FEWEST_POINTS = DEGREE + 1

_MEMORY = 64  # nodes, over which the filter forgets a value to rounding: its largest pole is −0.54


class Spline(NamedTuple):
    """A smooth function of the plane, such as a stream function or ln K."""

    table: Array  # its coefficients, on (y, x)
    origin: Pair  # the first node
    spacing: Pair
    periodic: bool

    @classmethod
    def through(cls, values: Array, origin: Pair, spacing: Pair, periodic: bool) -> "Spline":
        return cls(spline_table(values, periodic), origin, spacing, periodic)

    def field(self, mean: Pair = (0.0, 0.0)) -> Field:
        """Return it as the compiled code takes it: as ψ, with a uniform flow added."""
        (x0, y0), (dx, dy) = map(float, self.origin), map(float, self.spacing)
        return Field(SPLINE, self.table, *mean, x0, y0, dx, dy, self.periodic)

    def gradient(self, x: Array, y: Array) -> Array:
        """Return the slopes along x and along y, at points given by 1D arrays."""
        return jets_at(self.field(), x, y)[[PSI_X, PSI_Y]]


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


def _feedback() -> Feedback:
    roots = np.roots(BASIS[0, 0, :DEGREE]).real
    _, a, b, c = -np.poly(roots[np.abs(roots) < 1])
    return 1 - a - b - c, a, b, c


def _filter(pool: ThreadPool, values: Array, axis: int) -> None:
    if axis:
        pool.over(values.shape, filter_rows, _feedback(), values)
    else:
        pool.over(values.shape[::-1], filter_columns, _feedback(), values)


def _not_a_knot(values: Array) -> Array:
    """Solve for the spline's coefficients along the first axis, with not-a-knot ends.

    That is, the seventh derivative does not jump at the three nodes next to each end.
    """
    points = len(values)
    jumps = difference_matrix(points + 2 * OVERHANG, DEGREE + 1, periodic=False)
    at_nodes = spline_matrix(np.arange(points), points - 1, 0, False)
    system = sparse.vstack([jumps[:OVERHANG], at_nodes, jumps[-OVERHANG:]])
    return splu(system.tocsc()).solve(np.pad(values, ((OVERHANG, OVERHANG), (0, 0))))


def _bounded_along(pool: ThreadPool, values: Array, axis: int) -> Array:
    lines = values.swapaxes(0, axis)
    if len(lines) <= 4 * _MEMORY:
        return _not_a_knot(lines).swapaxes(0, axis)
    table = np.ascontiguousarray(np.pad(values, np.outer(np.arange(2) == axis, [OVERHANG] * 2)))
    _filter(pool, table, axis)
    # The filter is wrong near the ends, so those are solved for, on strips twice as wide.
    ends, kept = table.swapaxes(0, axis), _MEMORY + OVERHANG
    ends[:kept] = _not_a_knot(lines[: 2 * _MEMORY])[:kept]
    ends[-kept:] = _not_a_knot(lines[-2 * _MEMORY :])[-kept:]
    return table


def spline_table(values: Array, periodic: bool) -> Array:
    """Return the coefficients of the spline through `values`.

    A bounded spline keeps its full order up to the edges.
    """
    with ThreadPool(values.shape) as pool:
        if not periodic:
            return _bounded_along(pool, _bounded_along(pool, values, 0), 1)
        rim = _MEMORY + OVERHANG
        table = np.ascontiguousarray(np.pad(values, (rim, rim + 1), "wrap"))
        _filter(pool, table, 0)
        _filter(pool, table[_MEMORY:-_MEMORY], 1)
    return table[_MEMORY:-_MEMORY, _MEMORY:-_MEMORY].copy()
