"""Looks for closed lines in a flow that should have none."""

from itertools import product

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.grid import Grid
from flowstretch.flow.kinematics import Kinematics
from flowstretch.flow.resampling import resampled, taps_of
from flowstretch.flow.splines import spline_matrix
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.weights import DEGREE
from flowstretch.kernels.grids.taps import Taps
from flowstretch.kernels.grids.thread_pool import ThreadPool
from flowstretch.kernels.jets import jets_at

_AT_ONCE = 2**14  # cells
_ACROSS_A_CELL = np.linspace(-0.5, 0.5, 4)


def _winding_numbers(field: Field, x: Array, y: Array) -> Array:
    """Count the velocity's turns around each small square of a lattice on the last two axes."""
    jets = jets_at(field, x.ravel(), y.ravel())
    heading = Kinematics(jets).heading.reshape(x.shape)
    corners = heading[:, :-1, :-1], heading[:, :-1, 1:], heading[:, 1:, 1:], heading[:, 1:, :-1]
    steps = np.diff([*corners, corners[0]], axis=0)
    return np.asarray(((steps + np.pi) % (2 * np.pi) - np.pi).sum(axis=0) / (2 * np.pi))


def cells_with_backflow(field: Field, cells: Grid) -> Array:
    """A mask of the cells in which the spline's flow may run against the mean, as every eddy does.

    It looks at the points that `cells_with_eddies` would, but for a whole grid at once.
    """
    axis = int(abs(field.mean_v) > abs(field.mean_u))  # of the table: ∂ψ/∂y is u, and ∂ψ/∂x is −v
    drift = (field.mean_u * field.dy, -field.mean_v * field.dx)[axis]
    shape, starts = cells.values.shape, np.subtract(cells.origin, (field.x0, field.y0))
    taps: list[list[Taps]] = [[], []]
    for each, first in enumerate((starts / cells.spacing)[::-1]):
        count = field.table.shape[each] - DEGREE
        for offset in _ACROSS_A_CELL[:-1]:  # the last is the first of the next cell
            # With few binary digits, all cells get the very same weights, which is quicker.
            at = float(np.float32(first + offset)) + np.arange(shape[each] + 1)
            at = at % count if field.periodic else at
            matrix = spline_matrix(at, count, int(each == axis), periodic=False)
            taps[each].append(taps_of(matrix * -np.sign(drift) if each else matrix))
    slopes, back = np.empty(np.add(shape, 1)), np.zeros(np.add(shape, 1), dtype=bool)
    with ThreadPool(field.table.shape) as pool:
        for y, x in product(*taps):
            resampled(pool, field.table, x, y, out=slopes)
            back |= slopes >= abs(drift)
    return back[:-1, :-1] | back[1:, :-1] | back[:-1, 1:] | back[1:, 1:]


def cells_with_eddies(field: Field, cells: Array) -> Array:
    """Return those of the cells, given by their (n, 2) centers, that hold the center of an eddy."""
    found = [np.empty((0, 2))]
    offsets = np.meshgrid(field.dx * _ACROSS_A_CELL, field.dy * _ACROSS_A_CELL)
    for first in range(0, len(cells), _AT_ONCE):
        part = cells[first : first + _AT_ONCE]
        x, y = (part[:, axis, None, None] + offsets[axis] for axis in range(2))
        found.append(part[(_winding_numbers(field, x, y) > 0.5).any(axis=(1, 2))])
    return np.concatenate(found)


def describe_eddies(places: Array) -> str:
    x, y = places[0]
    return (
        f"lines close in {len(places):,} place(s), the first at x = {x:g}, y = {y:g}, which no "
        "Darcy line does. K is too steep for its grid there, and the slow speeds there are wrong"
    )
