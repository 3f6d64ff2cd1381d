"""The flow through a K that jumps: finite volumes on the map as it is, with ψ smoothed afterwards.

Smoothing ln K would thicken a lens and let a thin barrier leak. Here the values of ψ at the corners
of a finer grid are the *coefficients* of the spline. That is a local average with positive weights,
so it cannot ring, and it moves no flux by more than four fine cells.
"""

import math

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array
from flowstretch.darcy.attempt import (
    Attempt,
    Problem,
    eddy_centers,
    require_solvable,
    shear_errors,
    solve,
)
from flowstretch.darcy.flux_balance import WALLS, sharp_axis, stencils
from flowstretch.darcy.jumps import LEAST_DIFFERENCE
from flowstretch.darcy.medium import Medium
from flowstretch.flow.flow import Flow
from flowstretch.flow.grid import Grid
from flowstretch.flow.splines import OVERHANG, Spline, wrapped
from flowstretch.kernels.fields.weights import DEGREE

# Each cell is cut into as many parts each way as a grid of the usual size has room for.
_USUAL_CELLS = 300_000
_FEWEST_PARTS = 3
_MOST_PARTS = 8
_WIDTH = math.sqrt((DEGREE + 1) / 12)  # the standard deviation of the B-spline, in fine cells
_WALL_DEPTH = 2  # this many fine cells into a solid, the smoothed speed is 1/720 of that outside
_POINTS = 6  # of the polynomial that interpolates ln K, whose error goes with the fifth difference


def _cut_rows(values: Array, parts: int, periodic: bool) -> Array:
    """Cut each row into parts. ln K is interpolated where it is smooth, and is constant near jumps.

    With constant cells throughout, every edge in the smooth part of a map would add its own shear.
    """
    constant, rows = values.repeat(parts, axis=0), len(values)
    if rows < _POINTS:
        return constant
    targets = (np.arange(rows * parts) + 0.5) / parts - 0.5
    weights = stencils(np.arange(rows), targets, _POINTS, 0, rows if periodic else None)
    padded = np.pad(values, ((3, 3), (0, 0)), "wrap" if periodic else "symmetric")
    fifth = np.abs(np.diff(padded, 5, axis=0))
    is_smooth = np.maximum(fifth[:-1], fifth[1:]) < LEAST_DIFFERENCE
    return np.where(is_smooth.repeat(parts, axis=0), weights @ values, constant)


def _refined(log: Grid, parts: int, periodic: bool) -> Grid:
    return log.refined(_cut_rows(_cut_rows(log.values.T, parts, periodic).T, parts, periodic))


def _table(psi: Array, problem: Problem) -> Array:
    """Pad ψ into a spline table: as odd beyond a wall, and as even beyond a constant head."""
    if problem.periodic:
        return wrapped(psi)
    for kind in problem.kinds[::-1]:
        ends = (OVERHANG, OVERHANG), (0, 0)
        psi = np.pad(psi, ends, "reflect", reflect_type="odd" if kind == WALLS else "even").T
    return psi


def _log_table(log: Array, periodic: bool) -> Array:
    return wrapped(log) if periodic else np.pad(log, OVERHANG, "symmetric")


def _clearance(solid: Array, periodic: bool) -> Array:
    """Return `Field.clearance`, with the wall so deep in the solid that few lines reach it."""
    rim = _WALL_DEPTH + 2
    solid = np.pad(solid, rim + 1, "wrap" if periodic else "edge")
    inner_corners = solid[1:, 1:] & solid[1:, :-1] & solid[:-1, 1:] & solid[:-1, :-1]
    depth = ndimage.distance_transform_edt(inner_corners)[rim:-rim, rim:-rim]
    # Just under 1 marks the nodes of a solid that are not that deep.
    return np.where(depth > 0, np.clip(_WALL_DEPTH - depth, -1, 0.999), 1)


def sharp_conductivity(medium: Medium, problem: Problem) -> float:
    """A quick estimate of the effective conductivity, from two parts to a cell."""
    return solve(_refined(medium.log, 2, problem.periodic), problem, sharp_axis).conductivity


def through_sharp_map(medium: Medium, problem: Problem) -> Attempt:
    shape, periodic = medium.log.values.shape, problem.periodic
    parts = min(max(math.isqrt(_USUAL_CELLS // math.prod(shape)), _FEWEST_PARTS), _MOST_PARTS)
    require_solvable(np.multiply(shape, parts, dtype=float))
    grid = _refined(medium.log, parts, periodic)
    solution = solve(grid, problem, sharp_axis)
    field = problem.field(_table(solution.psi, problem), grid, at_corners=True)
    if medium.inactive.any():
        solid = medium.inactive.repeat(parts, axis=0).repeat(parts, axis=1)
        field = field._replace(clearance=_clearance(solid, periodic))
    flow, smoothing = Flow(field, {}), (_WIDTH * field.dx, _WIDTH * field.dy)
    log = Spline(_log_table(grid.values, periodic), grid.origin, grid.spacing, periodic)
    errors = shear_errors(flow, log, is_sharp=True)
    return Attempt(flow, smoothing, True, solution, errors, eddy_centers(flow, grid))
