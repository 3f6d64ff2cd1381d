"""The flow through a map of cells as it is: a bilinear ψ on a subdivision of its cells.

Each part of a cell is a volume whose fluxes balance exactly, since they are the differences of ψ.
"""

import itertools
import math

import numpy as np

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.metadata import MOST_CORNER_SHARE
from flowstretch.darcy import corners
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
_MOST_SHARP_SHARE = 0.004  # the stretching then errs by up to ten times `corner_share`
# The corners' mean square over that of the steps along both axes: 1 for independent cells, and 0.65
# for an exponential covariance. One cubic to a cell stretches the first up to 7 % wrongly.
_GRAIN = 0.85
_USUAL_CUBICS = 4  # along a cell; each one slows the tracer
_VOLUMES_PER_SMOOTHING = 3
LONG_CELL = 4  # times its width
_FEWEST_ALONG = 4  # cubics along a long cell
_SHORT = 0.45  # a volume's length, in widths of a cell, from which on it may be too long
_SETTLED = 0.005  # the change of the effective conductivity, as the volumes double
_REMEDY = (
    f"Crop K, or give `subdivision` as {_PARTS} or more to accept stretching that may be far off"
)


def checked_subdivision(subdivision: int) -> int:
    if (parts := arguments.count("subdivision", subdivision)) % _PARTS:
        raise ValueError(f"subdivision must be a multiple of {_PARTS}, not {parts}")
    return parts


def _is_long(log: Grid) -> Array:
    return np.asarray(np.greater_equal(log.spacing, LONG_CELL * min(log.spacing)))


def _cubics_like(even: int, log: Grid) -> Array:
    """Return the cubics along x and y in a cell, of which a square one would have `even`.

    The flow turns from one long cell to the next within a few widths of their ends, so nearly all
    of the error is along them.
    """
    if not _is_long(log).any():
        return np.array([even, even])
    return np.where(_is_long(log), max(2 * even, _FEWEST_ALONG), math.ceil(even / 2))


def _repeated(values: Array, counts: Array) -> Array:
    return values.repeat(counts[1], axis=0).repeat(counts[0], axis=1)


def _shape(log: Grid, cubics: Array) -> Array:
    return np.multiply(log.values.shape, _PARTS * cubics[::-1], dtype=float)


def _texture(log: Array, periodic: bool) -> tuple[bool, bool]:
    """Return whether the map has sharp corners, and whether it is a grain of single cells.

    A corner's strength is ln K's mixed difference. The mean is weighted by its square.
    """
    log = np.pad(log, (0, 1), "wrap") if periodic else log
    squares = np.diff(np.diff(log, axis=0), axis=1) ** 2
    steps = sum(np.mean(np.diff(log, axis=axis) ** 2) for axis in (0, 1))
    is_sharp = np.vdot(squares, squares) > _SHARP_CORNER**2 * squares.sum()
    return bool(is_sharp), bool(squares.mean() > _GRAIN * steps)


def through_cells(medium: Medium, problem: Problem, smoothing: Pair, parts: int | None) -> Attempt:
    """Solve on `parts` volumes along each side of a cell, or on as many as the map needs."""
    log = medium.log

    def attempt(cubics: Array, reason: str = "") -> Attempt:
        if reason:
            require_solvable(_shape(log, cubics), f"the flow needs them, since {reason}. {_REMEDY}")
        return _on_cubics(medium, problem, smoothing, cubics)

    if parts:
        return attempt(np.full(2, parts // _PARTS))
    is_sharp, is_grainy = _texture(log.values, problem.periodic)
    room = (_VOLUMES_FOR_SHARP_CORNERS if is_sharp else _USUAL_VOLUMES) // log.values.size
    even = min(max(math.isqrt(room) // _PARTS, 2 * (is_sharp or is_grainy)), _USUAL_CUBICS)
    cubics = _cubics_like(even, log)
    result = attempt(cubics, "K has strong corners between its cells" * (is_sharp or is_grainy))
    most_share = _MOST_SHARP_SHARE if is_sharp else MOST_CORNER_SHARE
    if even < _USUAL_CUBICS and result.solution.corner_share > most_share:
        del result
        cubics = _cubics_like(_USUAL_CUBICS, log)
        result = attempt(cubics, "it crowds through the corners of K's cells")
    if result.solution.corner_share > MOST_CORNER_SHARE:
        del result
        result = attempt(cubics := 2 * cubics, "it crowds through the corners of K's cells")

    # At the end of a long cell, the flow turns within its width.
    doubled, before = 1 + _is_long(log), None
    may_turn_sharply = doubled.max() > 1 and (is_sharp or medium.inactive.any())
    while may_turn_sharply and max(result.spacing) > _SHORT * min(log.spacing):
        before = before or attempt(cubics // doubled).solution.conductivity
        if abs(result.solution.conductivity / before - 1) < _SETTLED:
            break
        before, cubics = result.solution.conductivity, cubics * doubled
        del result
        result = attempt(cubics, "it turns sharply at the ends of K's long cells")
    return result


def _open_corners(grid: Grid, medium: Medium, volumes: Array, periodic: bool) -> None:
    """Give the four volumes at each corner of the cells their gain."""
    log = np.where(medium.inactive, -np.inf, medium.log.values)
    sharpness = corners.sharpness(np.pad(log, 1, "wrap" if periodic else "edge"))
    gains = corners.log_gains(sharpness, volumes, np.array(grid.spacing), is_bilinear=True)
    (columns, rows), values = volumes, grid.values
    for below, left in itertools.product((0, 1), repeat=2):
        own = gains[below : len(gains) - 1 + below, left : gains.shape[1] - 1 + left]
        values[below * (rows - 1) :: rows, left * (columns - 1) :: columns] += own


def _on_cubics(medium: Medium, problem: Problem, smoothing: Pair, cubics: Array) -> Attempt:
    log, periodic = medium.log, problem.periodic
    cubics = np.maximum(cubics, refinement(log.spacing, smoothing, _VOLUMES_PER_SMOOTHING / _PARTS))
    volumes = _PARTS * cubics
    require_solvable(_shape(log, cubics))
    grid = log.refined(_repeated(log.values, volumes))
    if any(smoothing):
        grid = filtered(grid, smoothing, periodic)
    else:
        _open_corners(grid, medium, volumes, periodic)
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
