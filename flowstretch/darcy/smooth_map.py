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
from flowstretch.darcy.medium import Medium, clearance_of, refinement, smoothed
from flowstretch.flow.flow import Flow
from flowstretch.flow.splines import Spline, spline_table

# The grid resolves the smoothing length with the first number of cells. Where a steep K still makes
# the spline ring, the others are tried in turn.
_CELLS_PER_LENGTH = 3, 4.5, 6.75, 10.125
_MOST_CELLS = 2_500_000  # that such a retry may use: about 0.4 GB, or 1.5 GB with pyamg


def _shape(medium: Medium, smoothing: Pair, cells_per_length: float) -> Array:
    factors = refinement(medium.log.spacing, smoothing, cells_per_length)
    return np.multiply(medium.log.values.shape, factors[::-1], dtype=float)


def _attempt(medium: Medium, problem: Problem, smoothing: Pair, cells_per_length: float) -> Attempt:
    require_solvable(_shape(medium, smoothing, cells_per_length))
    grid, periodic = medium.log, problem.periodic
    if any(smoothing):
        grid = smoothed(grid, smoothing, periodic, cells_per_length)
    solution = solve(grid, problem, build_axis)
    field = problem.field(spline_table(solution.psi, periodic), grid, at_corners=not periodic)
    if medium.inactive.any():
        solid = medium.log._replace(values=1.0 * medium.inactive)
        solid = smoothed(solid, smoothing, periodic, cells_per_length)
        field = field._replace(clearance=clearance_of(solid, smoothing, periodic))
    flow = Flow(field, {})
    log = Spline.through(grid.values, grid.origin, grid.spacing, periodic)
    errors = shear_errors(flow, log, is_sharp=False)
    return Attempt(flow, smoothing, False, solution, errors, eddy_centers(flow, grid))


def through_smooth_map(medium: Medium, problem: Problem, smoothing: Pair) -> Attempt:
    first, *finer = _CELLS_PER_LENGTH
    result = _attempt(medium, problem, smoothing, first)
    for cells in finer:
        is_curable = any(smoothing) and _shape(medium, smoothing, cells).prod() <= _MOST_CELLS
        if len(result.eddies) and is_curable:
            result = _attempt(medium, problem, smoothing, cells)
    return result
