"""The Stokes flow on one grid, and the memory that it takes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.common.progress import progress_bar, share_of
from flowstretch.common.threads import run_chunks, serial_blas
from flowstretch.flow.outline import NearestWall
from flowstretch.flow.splines import Spline
from flowstretch.flow.walls import tracer_mask
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.weights import DEGREE
from flowstretch.stokes.assembly import Problem, assemble, grain_centers
from flowstretch.stokes.cut_cells import cut_cells, within_cells
from flowstretch.stokes.image_outline import transposed
from flowstretch.stokes.pores import Pores
from flowstretch.stokes.quality import IN_CUT_CELLS, dissipation
from flowstretch.stokes.solver import solve
from flowstretch.stokes.tiles import KEPT_BYTES

_FEWEST_CELLS = 2 * DEGREE + 2  # along a side, so that no spline meets its own image
_MARGIN = 0.5  # cells beyond each wall of a channel
_ASSEMBLY_SHARE = 0.15  # of the time
_NODES_AT_ONCE = 2**15

_BYTES_PER_CELL = 130
_BYTES_PER_UNKNOWN = 550
_BYTES_PER_STENCIL = 1250  # with its share of the walls' pieces
_STENCILS_PER_WALL = 12  # for each cell of its length, of which about half are in the solid
_FACTOR_BYTES_PER_CELL = 3500


class Solved(NamedTuple):
    field: Field
    permeability: float
    iterations: int


def _nearest_walls(pores: Pores, x: Array, y: Array) -> tuple[Array, Array]:
    """Return each node's distance to the walls, in cells, and the nearest grain."""
    cell = min(x[1] - x[0], y[1] - y[0])
    nearest = NearestWall(pores.outline, cell, pores.size if pores.periodic else None)
    distance, grain = np.empty((len(y), len(x))), np.empty((len(y), len(x)), np.int32)

    def work(rows: slice) -> Iterator[None]:
        found = nearest((x + 1j * y[rows, None]).ravel())
        distance[rows], grain[rows] = (each.reshape(-1, len(x)) for each in found)
        yield

    at_once = math.ceil(_NODES_AT_ONCE / len(x))
    run_chunks(work, len(y), smallest=at_once, largest=at_once)
    return distance / cell, grain


def _regions(grain: Array, periodic: bool) -> Array:
    """Give each coefficient the grain of the node in its spline's middle, three nodes back."""
    back = DEGREE // 2
    return np.roll(grain[:-1, :-1], back, (0, 1)) if periodic else np.pad(grain, back, "edge")


def _solve_along_x(pores: Pores, mean: Pair, depth: float | None, spacing: float) -> Solved:
    (width, height), periodic, speed = pores.size, pores.periodic, math.hypot(*mean)
    columns, rows = (max(_FEWEST_CELLS, math.ceil(side / spacing - 1e-9)) for side in pores.size)
    dx, dy, y0 = width / columns, height / rows, 0.0
    if not periodic:
        y = pores.outline.powers[:, 0].imag  # a smoothed wall may bulge beyond the image
        margin = _MARGIN + math.ceil(max(-y.min(), y.max() - height, 0) / dy)
        rows, y0 = rows + round(2 * margin), -margin * dy

    distance, grain = _nearest_walls(
        pores, dx * np.arange(columns + 1), y0 + dy * np.arange(rows + 1)
    )
    pieces = within_cells(pores.outline.scaled(1j * y0, dx, dy), (rows, columns), periodic)
    slope = complex(-mean[1], mean[0] * dy / dx) / speed
    drag = 0.0 if depth is None else 12 * (dx / depth) ** 2
    # A periodic ψ is known only up to a constant. In a channel, the walls carry the flux.
    held = np.zeros(1)
    if not periodic:
        held = slope.imag * (np.array([0, height]) / dy - grain_centers(pieces)[:2].imag - y0 / dy)
    regions = _regions(grain, periodic)
    with serial_blas(), progress_bar("solving", 1) as bar:
        cut = cut_cells(pieces, distance[:-1, 1:] > 0)
        system = assemble(Problem(pieces, cut, periodic, dy / dx, drag, slope))
        cut = cut._replace(moments=cut.moments[:, :IN_CUT_CELLS, :IN_CUT_CELLS].copy())
        del pieces, grain
        bar.update(_ASSEMBLY_SHARE)
        coefficients, iterations = solve(
            system, regions, held, periodic, share_of(bar, 1 - _ASSEMBLY_SHARE)
        )
        del system

    table = speed * dx * coefficients
    table = np.pad(table, (0, DEGREE), "wrap") if periodic else table
    field = Spline(table, (0, y0), (dx, dy), periodic).field(mean)
    permeability = speed**2 * width * height / dissipation(field, cut, depth)
    return Solved(field._replace(clearance=tracer_mask(distance)), permeability, iterations)


def _solve_along_y(pores: Pores, mean: Pair, depth: float | None, spacing: float) -> Solved:
    """Solve the channel with x and y swapped, and swap them back, which changes the sign of ψ."""
    swapped = replace(pores, size=pores.size[::-1], outline=transposed(pores.outline))
    field, permeability, iterations = _solve_along_x(swapped, mean[::-1], depth, spacing)
    spline = Spline(-field.table.T.copy(), (field.y0, field.x0), (field.dy, field.dx), False)
    field = spline.field(mean)._replace(clearance=field.clearance.T.copy())
    return Solved(field, permeability, iterations)


def solve_on_grid(pores: Pores, mean: Pair, depth: float | None, spacing: float) -> Solved:
    return (_solve_along_y if pores.is_along_y else _solve_along_x)(pores, mean, depth, spacing)


def bytes_for(pores: Pores, spacing: float, share: float = 1) -> float:
    """Return the memory for a solve of this share of the medium's area."""
    cells = share * math.prod(pores.size) / spacing**2
    stencils = min(_STENCILS_PER_WALL * share * pores.outline.lengths.sum() / spacing, cells)
    unknowns = min(pores.porosity * cells + stencils / 2, cells)
    of_grid = _BYTES_PER_CELL * cells + _BYTES_PER_UNKNOWN * unknowns
    return float(
        of_grid + _BYTES_PER_STENCIL * stencils + min(_FACTOR_BYTES_PER_CELL * cells, KEPT_BYTES)
    )
