"""The flow through a map of cells as it is: a bilinear ψ on a subdivision of its cells.

Each part of a cell is a volume whose fluxes balance exactly, since they are the differences of ψ.
"""

import math

import numpy as np

from flowstretch.common import arguments
from flowstretch.common.arrays import Pair
from flowstretch.darcy.attempt import Attempt, Problem, require_solvable, solve
from flowstretch.darcy.flux_balance import sharp_axis
from flowstretch.darcy.medium import Medium, filtered, refinement
from flowstretch.flow.cells.face_flows import field_through_thirds
from flowstretch.flow.cells.grid import FLUID, SOLID, Cells

_PARTS = 3  # volumes along a side of each of the flow's cubics, which passes through their corners
# A small map has several cubics to a cell: as many as this number of volumes has room for.
_USUAL_VOLUMES = 4_000_000
_MOST_CUBICS = 4  # along a cell; each one slows the tracer
_VOLUMES_PER_SMOOTHING = 3


def checked_subdivision(subdivision: int) -> int:
    if (parts := arguments.count("subdivision", subdivision)) % _PARTS:
        raise ValueError(f"subdivision must be a multiple of {_PARTS}, not {parts}")
    return parts


def through_cells(medium: Medium, problem: Problem, smoothing: Pair, parts: int | None) -> Attempt:
    """Solve on `parts` volumes along each side of a cell, or on as many as the map has room for."""
    log, periodic = medium.log, problem.periodic
    affordable = min(math.isqrt(_USUAL_VOLUMES // log.values.size) // _PARTS, _MOST_CUBICS)
    needed = max(refinement(log.spacing, smoothing, _VOLUMES_PER_SMOOTHING / _PARTS))
    cubics = max(parts // _PARTS if parts else affordable, needed)
    parts = _PARTS * cubics
    require_solvable(np.multiply(log.values.shape, parts, dtype=float))
    grid = log.refined(log.values.repeat(parts, axis=0).repeat(parts, axis=1))
    if any(smoothing):
        grid = filtered(grid, smoothing, periodic)
    inactive = None
    if medium.inactive.any():
        inactive = medium.inactive.repeat(parts, axis=0).repeat(parts, axis=1)
    solution = solve(grid, problem, sharp_axis, inactive)
    x, y = (
        first + step * (np.arange(parts * count + 1) / parts - 0.5)
        for first, step, count in zip(log.origin, log.spacing, log.values.shape[::-1], strict=True)
    )
    kinds = np.where(medium.inactive, SOLID, FLUID).repeat(cubics, axis=0).repeat(cubics, axis=1)
    cells = Cells(x[::_PARTS], y[::_PARTS], kinds, problem.mean if periodic else None)
    psi = solution.psi
    if not periodic:
        psi += cells._replace(mean=problem.mean).uniform_flow(x, y)
    field = field_through_thirds(cells, psi)._replace(parts=1 if any(smoothing) else cubics)
    return Attempt(field, grid.spacing, solution)
