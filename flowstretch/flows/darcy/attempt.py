"""One solve of a medium on one grid, and what both methods report of it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.flows import splines
from flowstretch.flows.darcy.solver import NotConverged, Solution, solve_streamfunction
from flowstretch.flows.darcy.stencils import OPEN_ENDS, PERIODIC, WALLS, Axis
from flowstretch.flows.flow import Flow
from flowstretch.flows.grid import Grid
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.spline import SPLINE

_BYTES_PER_CELL = 300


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
        """A spline whose nodes are the points of `grid`, or the corners of its cells."""
        x0, y0 = np.subtract(grid.origin, np.multiply(at_corners / 2, grid.spacing))
        return Field(SPLINE, table, *self.mean, x0, y0, *grid.spacing, self.periodic)

    def at_rest(self) -> "Problem":
        return self._replace(mean=(0.0, 0.0))


class Attempt(NamedTuple):
    flow: Flow
    smoothing: Pair
    is_sharp: bool  # whether it is the flow that is smoothed, and not ln K
    solution: Solution
    shear_errors: Array
    eddies: Array  # their positions


def require_solvable(shape: Array) -> None:
    request = f"a Darcy flow on {shape[1]:,.0f} × {shape[0]:,.0f} cells"
    require_memory(_BYTES_PER_CELL * shape.prod(), request, "crop K, or use a larger `smoothing`")
    if shape.min() < splines.FEWEST_POINTS:
        raise ValueError(f"{request} is too small; it needs {splines.FEWEST_POINTS} each way")


def solve(log: Grid, problem: Problem, axis: Callable[[int, float, str], Axis]) -> Solution:
    """Solve for ψ on all the nodes, and return it in the units of the problem."""
    # In cells along x and at unit speed, the solver sees no units.
    (mean, periodic), cell = problem, log.spacing[0]
    x, y = map(axis, log.values.shape[::-1], np.divide(log.spacing, cell), problem.kinds)
    speed = math.hypot(*mean)
    try:
        direction = mean[0] / speed, mean[1] / speed
        solution = solve_streamfunction(log.values, x, y, direction)
    except RuntimeError as error:  # a factorization is singular to rounding
        raise NotConverged(
            f"the Darcy solver failed, since K spans {np.ptp(log.values) / np.log(10):.0f} "
            "decades; give it a finer grid, or a larger `smoothing`"
        ) from error
    psi = np.zeros(np.add(log.values.shape, not periodic))
    np.multiply(solution.psi, speed * cell, out=psi[y.free, x.free])
    return solution._replace(psi=psi)
