"""The flow through a K that is smooth, or is made so: high-order differences, and a spline."""

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.darcy.attempt import (
    Attempt,
    Problem,
    eddy_centers,
    require_solvable,
    shear_errors,
    solve,
)
from flowstretch.darcy.flux_balance import build_axis
from flowstretch.darcy.medium import Medium, filtered, refinement
from flowstretch.flow.flow import Flow
from flowstretch.flow.splines import FEWEST_POINTS, Spline, spline_table

# The grid resolves the smoothing length with the first number of cells. Where a steep K still makes
# the spline ring, the others are tried in turn.
_CELLS_PER_LENGTH = 3, 4.5, 6.75, 10.125
_MOST_CELLS = 2_500_000  # that such a retry may use: about 0.4 GB, or 1.5 GB with pyamg


def _shape(medium: Medium, smoothing: Pair, cells_per_length: float) -> Array:
    factors = refinement(medium.log.spacing, smoothing, cells_per_length)
    return np.multiply(medium.log.values.shape, factors[::-1], dtype=float)


def _attempt(medium: Medium, problem: Problem, smoothing: Pair, cells_per_length: float) -> Attempt:
    require_solvable(shape := _shape(medium, smoothing, cells_per_length))
    if shape.min() < FEWEST_POINTS:
        raise ValueError(
            f"a smoothed map of {shape[1]:.0f} × {shape[0]:.0f} points is too small; "
            f"it needs {FEWEST_POINTS} each way"
        )
    grid, periodic = medium.log, problem.periodic
    if any(smoothing):
        along_x, along_y = refinement(grid.spacing, smoothing, cells_per_length)
        grid = grid.refined(grid.values.repeat(along_y, axis=0).repeat(along_x, axis=1))
        grid = filtered(grid, smoothing, periodic)
    solution = solve(grid, problem, build_axis)
    field = problem.field(spline_table(solution.psi, periodic), grid, at_corners=not periodic)
    flow = Flow(field, {})
    log = Spline.through(grid.values, grid.origin, grid.spacing, periodic)
    return Attempt(
        flow.field, grid.spacing, solution, shear_errors(flow, log), eddy_centers(flow, grid)
    )


def through_smooth_map(medium: Medium, problem: Problem, smoothing: Pair) -> Attempt:
    first, *finer = _CELLS_PER_LENGTH
    result = _attempt(medium, problem, smoothing, first)
    for cells in finer:
        is_curable = any(smoothing) and _shape(medium, smoothing, cells).prod() <= _MOST_CELLS
        if len(result.eddies) and is_curable:
            result = _attempt(medium, problem, smoothing, cells)
    return result
