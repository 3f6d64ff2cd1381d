"""The flow through a map of cells as it is: a bilinear ψ on a subdivision of its cells.

Each part of a cell is a volume whose fluxes balance exactly, since they are the differences of ψ.
"""

import math

import numpy as np

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.metadata import MOST_CORNER_ERROR
from flowstretch.darcy.attempt import Attempt, Problem, require_solvable, solve
from flowstretch.darcy.flux_balance import sharp_axis
from flowstretch.darcy.medium import Medium, filtered, refinement
from flowstretch.flow.cells.face_flows import field_through_thirds
from flowstretch.flow.cells.grid import FLUID, SOLID, Cells
from flowstretch.flow.grid import Grid

_PARTS = 3  # volumes along a side of each of the flow's cubics, which passes through their corners
# A small map has several cubics to a cell: as many as this number of volumes has room for.
_USUAL_VOLUMES = 4_000_000
_VOLUMES_FOR_SHARP_CORNERS = 40_000_000
_SHARP_CORNER = 4  # in ln K. Beyond it, one cubic to a cell can lose a quarter of the stretching
_MOST_SHARP_ERROR = 0.005  # the stretching then errs by up to ten times `corner_error`
_MOST_CUBICS = 4  # along a cell; each one slows the tracer
_VOLUMES_PER_SMOOTHING = 3
LONG_CELL = 4  # times its width
_FEWEST_ALONG = 4  # cubics along a long cell


def checked_subdivision(subdivision: int) -> int:
    if (parts := arguments.count("subdivision", subdivision)) % _PARTS:
        raise ValueError(f"subdivision must be a multiple of {_PARTS}, not {parts}")
    return parts


def _cubics_like(even: int, log: Grid) -> Array:
    """Return the cubics along x and y in a cell, of which a square one would have `even`.

    The flow turns from one long cell to the next within a few widths of their ends, so nearly all
    of the error is along them.
    """
    if max(log.spacing) < LONG_CELL * min(log.spacing):
        return np.array([even, even])
    is_long = np.equal(log.spacing, max(log.spacing))
    return np.where(is_long, max(2 * even, _FEWEST_ALONG), math.ceil(even / 2))


def _repeated(values: Array, counts: Array) -> Array:
    return values.repeat(counts[1], axis=0).repeat(counts[0], axis=1)


def _shape(log: Grid, cubics: Array) -> Array:
    return np.multiply(log.values.shape, _PARTS * cubics[::-1], dtype=float)


def _has_sharp_corners(log: Array, periodic: bool) -> bool:
    """A corner's strength is ln K's mixed difference. The mean is weighted by its square."""
    log = np.pad(log, (0, 1), "wrap") if periodic else log
    squares = np.diff(np.diff(log, axis=0), axis=1) ** 2
    return bool(np.vdot(squares, squares) > _SHARP_CORNER**2 * squares.sum())


def through_cells(medium: Medium, problem: Problem, smoothing: Pair, parts: int | None) -> Attempt:
    """Solve on `parts` volumes along each side of a cell, or on as many as the map needs."""
    log = medium.log
    if parts:
        return _on_cubics(medium, problem, smoothing, np.full(2, parts // _PARTS))
    is_sharp = _has_sharp_corners(log.values, problem.periodic)
    room = (_VOLUMES_FOR_SHARP_CORNERS if is_sharp else _USUAL_VOLUMES) // log.values.size
    even = min(max(math.isqrt(room) // _PARTS, 2 * is_sharp), _MOST_CUBICS)
    if is_sharp:
        require_solvable(
            _shape(log, _cubics_like(even, log)),
            "the flow needs them, since K jumps sharply at the corners of its cells. Crop K, or "
            f"give `subdivision` as {_PARTS} to accept stretching that may be a third too low",
        )
    result = _on_cubics(medium, problem, smoothing, _cubics_like(even, log))
    error = result.solution.corner_error
    if even == _MOST_CUBICS or error <= (_MOST_SHARP_ERROR if is_sharp else MOST_CORNER_ERROR):
        return result
    del result
    require_solvable(
        _shape(log, finest := _cubics_like(_MOST_CUBICS, log)),
        "the flow needs them, since it crowds through the corners of K's cells. Crop K, or give "
        f"`subdivision` as {_PARTS * max(even, 1)} to accept an effective conductivity that is "
        f"about {error:.0%} too low, and stretching that may be far lower",
    )
    return _on_cubics(medium, problem, smoothing, finest)


def _on_cubics(medium: Medium, problem: Problem, smoothing: Pair, cubics: Array) -> Attempt:
    log, periodic = medium.log, problem.periodic
    cubics = np.maximum(cubics, refinement(log.spacing, smoothing, _VOLUMES_PER_SMOOTHING / _PARTS))
    volumes = _PARTS * cubics
    require_solvable(_shape(log, cubics))
    grid = log.refined(_repeated(log.values, volumes))
    if any(smoothing):
        grid = filtered(grid, smoothing, periodic)
    inactive = _repeated(medium.inactive, volumes) if medium.inactive.any() else None
    solution = solve(grid, problem, sharp_axis, inactive)
    sides = zip(log.origin, log.spacing, log.values.shape[::-1], volumes, strict=True)
    x, y = (
        first + step * (np.arange(each * count + 1) / each - 0.5)
        for first, step, count, each in sides
    )
    kinds = _repeated(np.where(medium.inactive, SOLID, FLUID), cubics)
    cells = Cells(x[::_PARTS], y[::_PARTS], kinds, problem.mean if periodic else None)
    psi = solution.psi
    if not periodic:
        psi += cells._replace(mean=problem.mean).uniform_flow(x, y)
    field = field_through_thirds(cells, psi)
    if not any(smoothing):
        field = field._replace(parts_x=int(cubics[0]), parts_y=int(cubics[1]))
    return Attempt(field, grid.spacing, solution)
