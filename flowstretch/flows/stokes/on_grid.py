"""One solve of the flow through pores, on one grid."""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.common.threads import serial_blas
from flowstretch.flows.pores.nearest_wall import NearestWall
from flowstretch.flows.pores.pores import Pores
from flowstretch.flows.pores.smooth_walls import tracer_mask
from flowstretch.flows.stokes.assembly import Problem, assemble, grain_centers
from flowstretch.flows.stokes.cut_cells import cut_cells, within_cells
from flowstretch.flows.stokes.quality import dissipation
from flowstretch.flows.stokes.schwarz import solve
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.spline import SPLINE
from flowstretch.kernels.fields.weights import DEGREE

_FEWEST_CELLS = 2 * DEGREE + 2  # along a side, so that no spline meets its own image
_MARGIN = 0.5  # cells beyond each wall of a channel
# Farther than _FAR cells from all walls, the coarse level's regions are squares of _BLOCK cells.
_FAR, _BLOCK = 16, 20
_BYTES_PER_CELL = 7800


class Solved(NamedTuple):
    field: Field
    permeability: float
    iterations: int


def _regions(distance: Array, grain: Array, grains: int, periodic: bool) -> Array:
    """Assign each coefficient to a region of the coarse level, from the nodes' nearest walls.

    A coefficient's spline is centered three nodes further back than its index.
    """
    back = DEGREE // 2
    distance, regions = (
        np.roll(each[:-1, :-1], back, (0, 1)) if periodic else np.pad(each, back, "edge")
        for each in (distance, grain)
    )
    row, column = np.indices(distance.shape) // _BLOCK
    blocks = (row * distance.shape[1] + column)[is_far := np.abs(distance) > _FAR]
    regions[is_far] = grains + np.unique(blocks, return_inverse=True)[1]
    return np.asarray(regions)


def solve_on_grid(pores: Pores, mean: Pair, depth: float | None, spacing: float) -> Solved:
    (width, height), periodic, speed = pores.size, pores.periodic, math.hypot(*mean)
    columns, rows = (max(_FEWEST_CELLS, math.ceil(side / spacing - 1e-9)) for side in pores.size)
    dx, dy, y0 = width / columns, height / rows, 0.0
    if not periodic:
        y = pores.outline.powers[:, 0].imag  # a smoothed wall may bulge beyond the image
        margin = _MARGIN + math.ceil(max(-y.min(), y.max() - height, 0) / dy)
        rows, y0 = rows + round(2 * margin), -margin * dy
    request = f"a Stokes flow on {columns:,} × {rows:,} cells"
    require_memory(
        _BYTES_PER_CELL * rows * columns, request, "use fewer grains, or a larger `spacing`"
    )

    nodes = dx * np.arange(columns + 1) + 1j * (y0 + dy * np.arange(rows + 1)[:, None])
    nearest = NearestWall(pores.outline, min(dx, dy), pores.size if periodic else None)
    distance, grain = (each.reshape(nodes.shape) for each in nearest(nodes.ravel()))
    distance /= min(dx, dy)
    pieces = within_cells(pores.outline.scaled(1j * y0, dx, dy), (rows, columns), periodic)
    slope = complex(-mean[1], mean[0] * dy / dx) / speed
    drag = 0.0 if depth is None else 12 * (dx / depth) ** 2
    # A periodic ψ is known only up to a constant. In a channel, the walls carry the flux.
    held = np.zeros(1)
    if not periodic:
        held = slope.imag * (np.array([0, height]) / dy - grain_centers(pieces)[:2].imag - y0 / dy)
    regions = _regions(distance, grain, pieces.grain.max() + 1, periodic)
    with serial_blas():
        cut = cut_cells(pieces, distance[:-1, 1:] > 0)
        system = assemble(Problem(pieces, cut, periodic, dy / dx, drag, slope))
        coefficients, iterations = solve(system, regions, held, periodic)

    table = speed * dx * coefficients
    table = np.pad(table, (0, DEGREE), "wrap") if periodic else table
    field = Field(SPLINE, table, *mean, 0.0, y0, dx, dy, periodic)
    permeability = speed**2 * width * height / dissipation(field, cut, depth)
    return Solved(field._replace(clearance=tracer_mask(distance)), permeability, iterations)
