"""`stokes_flow`: chooses the grid, solves on it, and makes the flow with its report."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.common.threads import serial_blas
from flowstretch.flow.flow import Flow
from flowstretch.flow.outline import NearestWall
from flowstretch.flow.splines import Spline
from flowstretch.flow.walls import ExactWalls, tracer_mask
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.weights import DEGREE
from flowstretch.stokes import quality
from flowstretch.stokes.assembly import Problem, assemble, grain_centers
from flowstretch.stokes.cut_cells import cut_cells, within_cells
from flowstretch.stokes.image_outline import transposed
from flowstretch.stokes.images import channel_along
from flowstretch.stokes.pores import Pores
from flowstretch.stokes.quality import dissipation
from flowstretch.stokes.solver import solve

_FEWEST_CELLS = 2 * DEGREE + 2  # along a side, so that no spline meets its own image
_MARGIN = 0.5  # cells beyond each wall of a channel
# Farther than _FAR cells from all walls, the coarse level's regions are squares of _BLOCK cells.
_FAR = 16
_BLOCK = 20
_BYTES_PER_CELL = 7800

# A flow with larger errors at its walls gets a warning.
_MOST_SLIP = 1e-3  # of the mean speed
_MOST_SHEAR_ERROR = 0.01  # rms
# A default grid is refined for these, which leave room below those.
_AIMED_SLIP = 7e-4
_AIMED_SHEAR_ERROR = 0.003  # the largest error of the shear is thrice its rms
_AIMED_EXCESS = 0.7  # a refinement aims below the goal, so that one is usually enough
_FINEST_STEP = 0.5  # of the spacing, in one refinement: the order may not hold any further
_COARSEST_STEP = 0.8  # a smaller change would not repay a new solve
_LEAST_AFFORDABLE_STEP = 0.85  # likewise, when the limit on cells cuts a step short
_STALLED_EXCESS = 0.6  # of the one before; errors that fall more slowly are not those of the grid
_ORDER = 6  # both errors fall as about this power of the spacing
_MOST_CELLS = 700_000  # in a default grid: about 5 GB, and two minutes
_COARSEST = 1.5  # times the usual spacing: what a default may fall back to, to stay within that
_WALL_UNCERTAINTY = 0.25  # pixels; an image's steps stick out of a wall by about this much
_MOST_PIXEL_ERROR = 0.2  # of the permeability
_PARALLEL_ANGLE = 1e-9  # in radians; a smaller one is rounding
_CELLS_PER_DEPTH = 5  # the layer at a wall is depth/√12 thick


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
    field = Spline(table, (0, y0), (dx, dy), periodic).field(mean)
    permeability = speed**2 * width * height / dissipation(field, cut, depth)
    return Solved(field._replace(clearance=tracer_mask(distance)), permeability, iterations)


def _solve_along_y(pores: Pores, mean: Pair, depth: float | None, spacing: float) -> Solved:
    """Solve the channel with x and y swapped, and swap them back, which changes the sign of ψ."""
    swapped = replace(pores, size=pores.size[::-1], outline=transposed(pores.outline))
    field, permeability, iterations = solve_on_grid(swapped, mean[::-1], depth, spacing)
    spline = Spline(-field.table.T.copy(), (field.y0, field.x0), (field.dy, field.dx), False)
    field = spline.field(mean)._replace(clearance=field.clearance.T.copy())
    return Solved(field, permeability, iterations)


class _Attempt(NamedTuple):
    solved: Solved
    walls: ExactWalls
    slip: float  # over the mean speed
    worst_place: complex
    shear_error: float

    @property
    def is_resolved(self) -> bool:
        return self.slip <= _MOST_SLIP and self.shear_error <= _MOST_SHEAR_ERROR

    @property
    def excess(self) -> float:
        """The errors, over those aimed for."""
        return max(self.slip / _AIMED_SLIP, self.shear_error / _AIMED_SHEAR_ERROR)


def _attempt(pores: Pores, mean: Pair, depth: float | None, spacing: float) -> _Attempt:
    solved = (_solve_along_y if pores.is_along_y else solve_on_grid)(pores, mean, depth, spacing)
    walls = ExactWalls(solved.field, pores.outline)
    slip = quality.slip(solved.field, walls) / math.hypot(*mean)
    place = walls.samples.powers[slip.argmax(), 0]
    error = quality.shear_error(solved.field, walls, depth)
    return _Attempt(solved, walls, float(slip.max()), place, error)


def _by_default(pores: Pores, mean: Pair, depth: float | None) -> _Attempt:
    """Start from the grid that suits the grains, and refine it as far as is affordable."""
    usual = min(pores.spacing, math.inf if depth is None else depth / _CELLS_PER_DEPTH)
    finest = math.sqrt(math.prod(pores.size) / _MOST_CELLS)
    result = _attempt(pores, mean, depth, min(max(usual, finest), _COARSEST * usual))
    while result.excess > 1:
        spacing = result.solved.field.dx
        step = (_AIMED_EXCESS / result.excess) ** (1 / _ORDER)
        finer = max(finest, spacing * np.clip(step, _FINEST_STEP, _COARSEST_STEP))
        if finer > _LEAST_AFFORDABLE_STEP * spacing:
            break
        result, before = _attempt(pores, mean, depth, finer), result
        if result.excess > _STALLED_EXCESS * before.excess:  # a corner or a contact
            break
    return result


def _checked_mean(pores: Pores, mean: ArrayLike) -> Pair:
    if not any(velocity := arguments.pair("mean", mean)):
        raise ValueError("mean must not be zero")
    if not pores.periodic and all(velocity):
        raise ValueError(f"an image is a channel along x or along y, so mean cannot be {velocity}")
    if pores.span and abs(math.sin(np.angle(complex(*velocity) / pores.span))) > _PARALLEL_ANGLE:
        along = pores.span / abs(pores.span)
        raise ValueError(
            f"the discs join into a wall along ({along.real:.3g}, {along.imag:.3g}), so no path "
            f"leads across it; mean must lie along that wall, and is {velocity}"
        )
    return velocity


def _warn_if_unresolved(result: _Attempt, pores: Pores) -> None:
    spacing, gap = result.solved.field.dx, pores.narrowest_gap
    x, y = result.worst_place.real, result.worst_place.imag
    x, y = np.mod((x, y), pores.size) if pores.periodic else (x, y)
    if not result.is_resolved:
        warn(
            f"a `spacing` of {spacing:.3g} does not resolve the flow at the walls: their shear is "
            f"off by about {result.shear_error:.1%}, and the slip is up to {result.slip:.1e} of "
            f"the mean speed, at x = {x:g}, y = {y:g}. A gap there may be too narrow, or a wall "
            "too sharp; give a smaller `spacing`",
            ResolutionWarning,
        )
    elif gap < spacing / 2:
        warn(
            f"the narrowest gap is {gap:.3g}, which a `spacing` of {spacing:.3g} does not resolve, "
            "so the small flux through it is too low",
            ResolutionWarning,
        )


def _pixel_error(result: _Attempt, pores: Pores, mean: Pair) -> float | None:
    """The relative change of an image's permeability if all its walls are off alike."""
    if (pixel := pores.pixel_size) is None:
        return None
    dissipation = math.hypot(*mean) ** 2 * math.prod(pores.size) / result.solved.permeability
    rise = quality.dissipation_per_shift(result.solved.field, result.walls) / dissipation
    if (error := rise * pixel * _WALL_UNCERTAINTY) > _MOST_PIXEL_ERROR:
        warn(
            "the flow passes through gaps of only a few pixels: moving the walls by a quarter of a "
            f"pixel would change the permeability by about {error:.0%}. A solver that takes the "
            "pixels as square blocks finds a lower one",
            ResolutionWarning,
        )
    return error


def stokes_flow(
    pores: Pores,
    *,
    mean: ArrayLike = (1, 0),
    depth: float | None = None,
    spacing: float | None = None,
) -> Flow:
    """Creeping flow through pores, without slip on the grains.

    Parameters
    ----------
    pores : Pores
        The medium. Discs give a periodic flow. An image gives a channel between two walls, from one
        uniform pressure at its inlet to another at its outlet.
    mean : (U_x, U_y)
        The velocity, averaged over the whole area, solids included. In an image it lies along x or
        along y, and the two edges that it runs along are the walls.
    depth : float, optional
        The depth of a micromodel. The flow is then the average over that depth, and obeys
        μ∇²u − (12μ/depth²)u = ∇p.
    spacing : float, optional
        The spacing of the grid that ψ is solved on. By default it is a twelfth of a radius, or one
        pixel. It is finer if the flow needs that, and up to 1.5 times coarser for a large medium.

    Returns
    -------
    Flow
        Its `attrs` report `permeability` (μ‖U‖² over the dissipation in unit area), `porosity`,
        `slip` (the highest speed on a wall, over ‖U‖), `shear_error` (an estimate of the rms
        relative error of the wall shear), and `resolved` (whether those are within 1e-3 and 1 %).
        For an image, `pixel_error` is what a quarter of a pixel does to the permeability.

    Warns
    -----
    ResolutionWarning
        If the flow is not resolved, or a gap is too narrow for the grid or for the pixels.

    Examples
    --------
    >>> pores = fs.disc_pack(4, solid_fraction=0.2, arrangement="square")
    >>> flow = fs.stokes_flow(pores)
    >>> print(flow.attrs["resolved"], round(flow.attrs["permeability"], 3))
    1 0.305
    """
    arguments.instance("pores", pores, Pores, "make them with disc_pack or read_pores")
    velocity = _checked_mean(pores, mean)
    if not pores.periodic:
        pores = channel_along(pores, along_y=bool(velocity[1]))
    depth = None if depth is None else arguments.positive("depth", depth)
    if spacing is None:
        result = _by_default(pores, velocity, depth)
    else:
        result = _attempt(pores, velocity, depth, arguments.positive("spacing", spacing))
    _warn_if_unresolved(result, pores)
    field, permeability, iterations = result.solved
    attrs = dict(
        kind="stokes",
        **pores.attrs,
        porosity=pores.porosity,
        mean=velocity,
        depth=depth,
        spacing=(field.dx, field.dy),
        permeability=permeability,
        pixel_error=_pixel_error(result, pores, velocity),
        iterations=iterations,
        slip=result.slip,
        leak=result.walls.leak,
        shear_error=result.shear_error,
        resolved=int(result.is_resolved),
    )
    return Flow(field, attrs, outline=pores.outline)
