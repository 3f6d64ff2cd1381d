"""One solve of a medium, with one smoothing on one grid."""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.flows import fourier, splines
from flowstretch.flows.darcy.filtering import clearance_of, refinement, smoothed
from flowstretch.flows.darcy.medium import Medium
from flowstretch.flows.darcy.solver import NotConverged, Solution, solve_streamfunction
from flowstretch.flows.darcy.soundness import eddy_centers, shear_errors
from flowstretch.flows.darcy.stencils import OPEN_ENDS, PERIODIC, WALLS, build_axis
from flowstretch.flows.flow import Flow
from flowstretch.flows.grid import Grid
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.spline import SPLINE

_BYTES_PER_CELL = 800


class Resolution(NamedTuple):
    smoothing: Pair
    cells_per_length: float

    def shape(self, grid: Grid) -> Array:
        """Of the grid that is solved on."""
        factors = refinement(grid.spacing, *self)
        return np.multiply(grid.values.shape, factors[::-1], dtype=float)


class Attempt(NamedTuple):
    resolution: Resolution
    flow: Flow
    residual: float
    iterations: int
    effective_conductivity: float
    shear_errors: Array
    eddies: Array  # their positions


def _spline(values: Array, grid: Grid, periodic: bool, mean: Pair, shift: float = 0.0) -> Field:
    if periodic:
        table = splines.periodic_table(fourier.analyze(values), values.shape)
    else:
        table = splines.bounded_table(values)
    x0, y0 = np.add(grid.origin, np.multiply(shift, grid.spacing))
    return Field(SPLINE, table, *mean, x0, y0, *grid.spacing, periodic)


def _solve(grid: Grid, mean: Pair, periodic: bool) -> tuple[Field, Solution]:
    kinds = (
        (PERIODIC, PERIODIC) if periodic else (OPEN_ENDS, WALLS) if mean[0] else (WALLS, OPEN_ENDS)
    )
    # In cells along x, at unit speed, and about the geometric mean, the solver sees no units.
    speed, cell = math.hypot(*mean), grid.spacing[0]
    x, y = (
        build_axis(cells, step / cell, kind)
        for cells, step, kind in zip(grid.values.shape[::-1], grid.spacing, kinds, strict=True)
    )
    direction = mean[0] / speed, mean[1] / speed
    solution = solve_streamfunction(grid.values - grid.values.mean(), x, y, direction, periodic)
    psi = np.zeros(np.add(grid.values.shape, not periodic))
    psi[y.free, x.free] = speed * cell * solution.psi
    return _spline(psi, grid, periodic, mean, 0.0 if periodic else -0.5), solution


def attempt(medium: Medium, resolution: Resolution, mean: Pair, periodic: bool) -> Attempt:
    grid, shape = medium.log, resolution.shape(medium.log)
    request = f"a Darcy flow on {shape[1]:,.0f} × {shape[0]:,.0f} cells"
    require_memory(_BYTES_PER_CELL * shape.prod(), request, "crop K, or use a larger `smoothing`")
    if shape.min() < splines.FEWEST_POINTS:
        raise ValueError(f"{request} is too small; it needs {splines.FEWEST_POINTS} each way")
    lengths, cells = resolution
    if any(lengths):
        grid = smoothed(grid, lengths, periodic, cells)
    try:
        field, solution = _solve(grid, mean, periodic)
    except RuntimeError as error:  # a factorization is singular to rounding
        raise NotConverged(
            f"the Darcy solver failed, since K spans {np.ptp(grid.values) / np.log(10):.0f} "
            "decades; give it a finer grid, or a larger `smoothing`"
        ) from error
    if medium.inactive.any():
        solid = smoothed(
            medium.log._replace(values=1.0 * medium.inactive), lengths, periodic, cells
        )
        field = field._replace(clearance=clearance_of(solid, lengths, periodic))
    flow, log = Flow(field, {}), Flow(_spline(grid.values, grid, periodic, (0.0, 0.0)), {})
    effective = math.exp(grid.values.mean()) / solution.resistivity
    errors, eddies = shear_errors(flow, log, grid), eddy_centers(flow, grid)
    return Attempt(
        resolution, flow, solution.residual, solution.iterations, effective, errors, eddies
    )
