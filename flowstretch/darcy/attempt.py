"""One solve of a medium on one grid, and its check against Darcy's law."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.darcy.flux_balance import OPEN_ENDS, PERIODIC, WALLS, Axis
from flowstretch.darcy.solids import with_solids
from flowstretch.darcy.solver import TOO_MANY_DECADES, NotConverged, Solution, solve_streamfunction
from flowstretch.flow.eddies import cells_with_backflow, cells_with_eddies
from flowstretch.flow.flow import Flow
from flowstretch.flow.grid import Grid
from flowstretch.flow.resampling import differences
from flowstretch.flow.splines import Spline
from flowstretch.kernels.field import PSI_X, PSI_XX, PSI_Y, PSI_YY, Field

_BYTES_PER_CELL = 300

_STEEP = 0.8  # change of ln K across one cell; below it, the spline follows the slowest flow


class Problem(NamedTuple):
    mean: Pair
    periodic: bool

    @property
    def kinds(self) -> tuple[str, str]:
        """The boundary conditions at the ends of the axes x and y."""
        if self.periodic:
            return PERIODIC, PERIODIC
        return (OPEN_ENDS, WALLS) if self.mean[0] else (WALLS, OPEN_ENDS)

    def field(self, table: Array, grid: Grid, *, at_corners: bool) -> Field:
        """ψ as a spline whose nodes are the points of `grid`, or the corners of its cells."""
        x0, y0 = np.subtract(grid.origin, np.multiply(at_corners / 2, grid.spacing))
        return Spline(table, (x0, y0), grid.spacing, self.periodic).field(self.mean)


class Attempt(NamedTuple):
    field: Field
    spacing: Pair  # of the solver's grid
    solution: Solution
    shear_errors: Array = np.array([np.nan])  # only a smooth K has a shear to be compared with
    eddies: Array = np.empty((0, 2))  # their positions


def require_solvable(shape: Array, remedy: str = "crop K, or give it larger cells") -> None:
    request = f"a Darcy flow on {shape[1]:,.0f} × {shape[0]:,.0f} cells"
    require_memory(_BYTES_PER_CELL * shape.prod(), request, remedy)


def solve(
    log: Grid,
    problem: Problem,
    axis: Callable[[int, float, str], Axis],
    inactive: Array | None = None,
) -> Solution:
    """Solve for ψ on all the nodes, and return it in the units of the problem."""
    # In cells along x and at unit speed, the solver sees no units.
    (mean, periodic), cell = problem, log.spacing[0]
    x, y = map(axis, log.values.shape[::-1], np.divide(log.spacing, cell), problem.kinds)
    speed = math.hypot(*mean)
    direction, values, solids = (mean[0] / speed, mean[1] / speed), log.values, None
    if inactive is not None:
        values, solids = with_solids(values, inactive, direction, y.spacing, periodic)
    try:
        solution = solve_streamfunction(values, x, y, direction, solids)
    except RuntimeError as error:  # a factorization is singular to rounding
        raise NotConverged(f"the Darcy solver failed. {TOO_MANY_DECADES}") from error
    psi = np.zeros(np.add(log.values.shape, not periodic))
    np.multiply(solution.psi, speed * cell, out=psi[y.free, x.free])
    return solution._replace(psi=psi)


def shear_errors(flow: Flow, log: Spline) -> Array:
    """How far the flow is from Darcy's law between the nodes, relative to its shear.

    curl(u/K) = 0 means ∇²ψ = ∇ln K·∇ψ, which tests the very derivatives that make the shear.
    `log` is ln K.
    """
    x, y = flow.domain.region.even_points(20_000).T
    own, (along_x, along_y) = flow.kinematics(x, y), log.gradient(x, y)
    expected = along_x * own.jets[PSI_X] + along_y * own.jets[PSI_Y]
    errors = np.abs(own.jets[PSI_XX] + own.jets[PSI_YY] - expected) / own.speed
    slopes = np.hypot(along_x, along_y)
    return errors / (np.median(slopes) + 1e-6 / min(flow.domain.cell))


def _steep_cells(log: Array) -> Array:
    steep = np.zeros(log.shape, dtype=bool)
    for axis in (0, 1):
        steps = differences(log, 1, axis)
        near = np.abs(steps, out=steps) > _STEEP
        for shift in (1, 2, 4):  # the spline rings for a few cells around: eight in all
            near |= np.roll(near, shift, axis)
        steep.swapaxes(0, axis)[:-1] |= np.roll(near, -3, axis).swapaxes(0, axis)
    return steep


def eddy_centers(flow: Flow, log: Grid) -> Array:
    """The cells, as (n, 2) positions, in which lines close. No true Darcy flow has any."""
    if (doubtful := _steep_cells(log.values)).any():
        doubtful &= cells_with_backflow(flow.field, log)
    rows, columns = np.unravel_index(np.flatnonzero(doubtful), doubtful.shape)
    centers = np.column_stack([columns, rows]) * log.spacing + log.origin
    return cells_with_eddies(flow.field, centers)
