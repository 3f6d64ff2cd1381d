"""`stokes_flow`: chooses the grid, solves on it, and makes the flow with its report."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Pair
from flowstretch.common.memory import available_bytes, require_memory
from flowstretch.flow.flow import Flow
from flowstretch.flow.units import solved_units
from flowstretch.flow.walls import ExactWalls
from flowstretch.stokes import quality
from flowstretch.stokes.images import channel_along
from flowstretch.stokes.one_grid import Solved, bytes_for, solve_on_grid
from flowstretch.stokes.pores import Pores
from flowstretch.stokes.throats import crosses, narrowest_throat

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
_CHEAP_CELLS = 700_000  # about half a minute; a larger grid is refined only if it is not resolved
# A large medium starts at this many times the usual spacing, for a shear error of about 0.5 %.
_COARSEST_FOR_DISCS, _COARSEST_FOR_IMAGES = 1.5, 1.2
_SPACING_PER_THROAT = 1.5  # a gap of under half a cell passes too little flux
_MARGIN = 0.9  # of the free memory, for the part that a refusal names
_FEWEST_DISCS = 4  # in that part
_WALL_UNCERTAINTY = 0.25  # pixels; an image's steps stick out of a wall by about this much
_MOST_PIXEL_ERROR = 0.2  # of the permeability
_CELLS_PER_DEPTH = 5  # the layer at a wall is depth/√12 thick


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
    solved = solve_on_grid(pores, mean, depth, spacing)
    walls = ExactWalls(solved.field, pores.outline)
    slip = quality.slip(solved.field, walls) / math.hypot(*mean)
    place = walls.samples.powers[slip.argmax(), 0]
    error = quality.shear_error(solved.field, walls, depth)
    return _Attempt(solved, walls, float(slip.max()), place, error)


def _require_room(pores: Pores, spacing_for: Callable[[float], float], why: str) -> None:
    """Refuse a grid that does not fit. `spacing_for` is that of a share of the medium's area."""
    needed, room = bytes_for(pores, spacing_for(1)), _MARGIN * available_bytes()
    shares = 0.85 ** np.arange(1, 60)
    if pores.periodic:
        shares = shares[shares * pores.attrs["discs"] >= _FEWEST_DISCS]
    fitting = (each for each in shares if bytes_for(pores, spacing_for(each), each) < room)
    if needed > room and (share := next(fitting, 0)):
        part = "{:.3g} × {:.3g}".format(*np.multiply(pores.size, math.sqrt(share)))
        remedy = f"a `{'size' if pores.periodic else 'crop'}` of {part} would fit"
    else:
        remedy = "no useful part of it would fit"
    request = f"a Stokes flow with the `spacing` of {spacing_for(1):.3g} that {why}"
    require_memory(needed, request, remedy)


def _by_default(pores: Pores, mean: Pair, depth: float | None) -> _Attempt:
    """Start from the grid that suits the grains and the throats, and refine it for its errors."""
    usual = min(pores.spacing, math.inf if depth is None else depth / _CELLS_PER_DEPTH)
    cheapest = math.sqrt(math.prod(pores.size) / _CHEAP_CELLS)
    coarsest = usual * (_COARSEST_FOR_DISCS if pores.periodic else _COARSEST_FOR_IMAGES)
    throat = narrowest_throat(pores, mean, coarsest / _SPACING_PER_THROAT)

    def first(share: float) -> float:
        return min(max(usual, cheapest * math.sqrt(share)), coarsest, _SPACING_PER_THROAT * throat)

    is_for_gaps = first(1) == _SPACING_PER_THROAT * throat
    _require_room(
        pores, first, f"its gaps of {throat:.3g} need" if is_for_gaps else "its walls need"
    )
    result = _attempt(pores, mean, depth, first(1))
    while result.excess > 1:
        spacing = result.solved.field.dx
        finer = max(cheapest, _refined(spacing, result.excess))
        if result.shear_error > _MOST_SHEAR_ERROR:
            finer = min(finer, _refined(spacing, result.shear_error / _MOST_SHEAR_ERROR))
            _require_room(pores, _always(finer), "its wall shear needs")
        elif bytes_for(pores, finer) > available_bytes():
            break
        if finer > _LEAST_AFFORDABLE_STEP * spacing:
            break
        result, before = _attempt(pores, mean, depth, finer), result
        if result.excess > _STALLED_EXCESS * before.excess:  # a corner or a contact
            break
    return result


def _always(spacing: float) -> Callable[[float], float]:
    return lambda share: spacing


def _refined(spacing: float, excess: float) -> float:
    step = (_AIMED_EXCESS / excess) ** (1 / _ORDER)
    return spacing * float(np.clip(step, _FINEST_STEP, _COARSEST_STEP))


def _checked_mean(pores: Pores, mean: ArrayLike) -> Pair:
    if not any(velocity := arguments.pair("mean", mean)):
        raise ValueError("mean must not be zero")
    if not pores.periodic and all(velocity):
        raise ValueError(f"an image is a channel along x or along y, so mean cannot be {velocity}")
    if pores.span and crosses(pores.span, velocity):
        along = pores.span / abs(pores.span)
        raise ValueError(
            f"the discs join into a wall along ({along.real:.3g}, {along.imag:.3g}), so no path "
            f"leads across it; mean must lie along that wall, and is {velocity}"
        )
    if not narrowest_throat(pores, velocity, 0):
        raise ValueError(f"the discs touch all across the box, so no path leads along {velocity}")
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
    units: str | Sequence[str] | None = None,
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
        pixel. It is finer if a throat or the flow needs that, and a little coarser for a large
        medium, as long as the wall shear stays within 1 %.
    units : str or (length, velocity), optional
        Those of the positions and of `mean`, as in ("um", "mm/s"). All results then carry that
        length and that unit of time.

    Returns
    -------
    Flow
        Its `attrs` report `permeability` (μ‖U‖² over the dissipation in unit area), `porosity`,
        `slip` (the highest speed on a wall, over ‖U‖), `shear_error` (an estimate of the rms
        relative error of the wall shear), and `resolved` (whether those are within 1e-3 and 1 %).
        For an image, `pixel_error` is what a quarter of a pixel does to the permeability.

    Raises
    ------
    MemoryError
        If the grid does not fit. The message names a part of the medium that would.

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
    factor, unit_names = solved_units(units, pores.attrs.get("length_units", ""))
    velocity = _checked_mean(pores, np.multiply(factor, arguments.pair("mean", mean)))
    if not pores.periodic:
        pores = channel_along(pores, along_y=bool(velocity[1]))
    depth = None if depth is None else arguments.positive("depth", depth)
    if spacing is None:
        result = _by_default(pores, velocity, depth)
    else:
        spacing = arguments.positive("spacing", spacing)
        _require_room(pores, _always(spacing), "was given")
        result = _attempt(pores, velocity, depth, spacing)
    _warn_if_unresolved(result, pores)
    field, permeability, iterations = result.solved
    attrs = dict(
        kind="stokes",
        **{**pores.attrs, **unit_names},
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
