"""`darcy_flow`: checks the conductivity, solves, and makes the flow with its report."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Pair
from flowstretch.flows import splines
from flowstretch.flows.darcy import jumps
from flowstretch.flows.darcy.attempt import Attempt, Resolution, attempt
from flowstretch.flows.darcy.filtering import CELLS_PER_LENGTH, ROUGH, roughness
from flowstretch.flows.darcy.medium import Medium, checked_grid, medium_of, plain_conductivity
from flowstretch.flows.eddies import describe_eddies
from flowstretch.flows.flow import Flow
from flowstretch.flows.grid import Grid, require_periodic
from flowstretch.flows.units import length_unit

_RESOLVED = 0.01
# Errors of the speed around jumps. Above the first, a default smoothing is narrowed to the second.
_TOLERABLE, _FAITHFUL = 0.1, 0.05
_MOST_CELLS = 2_500_000  # that a default may ask for: about 1.5 GB, and half a minute
_NARROWEST = 1 / 8  # of a cell
_RECORDED = "log_variance", "marginal", "length_scale", "angle", "covariance", "seed", "source"


def _spans_its_period(conductivity: xr.DataArray, grid: Grid) -> bool:
    period = np.ravel(conductivity.attrs.get("period", []))
    span = np.multiply(grid.spacing, grid.values.shape[::-1])
    return len(period) == 2 and bool(np.all(np.abs(span - period) < 0.01 * np.array(grid.spacing)))


def _first_smoothing(medium: Medium, smoothing: ArrayLike | None) -> Pair:
    values, has_solids = medium.log.values, medium.inactive.any()
    if smoothing is None:
        is_small = min(values.shape) < splines.FEWEST_POINTS
        is_rough = (
            is_small or has_solids or roughness(values) >= ROUGH or jumps.has_lone_jumps(values)
        )
        return medium.log.spacing if is_rough else (0.0, 0.0)
    if arguments.finite_array("smoothing", smoothing).any():
        return arguments.positive_pair("smoothing", smoothing)
    if has_solids:
        raise ValueError("`smoothing` must be above 0, since the map has inactive cells")
    return 0.0, 0.0


def _without_eddies(medium: Medium, smoothing: Pair, mean: Pair, periodic: bool) -> Attempt:
    """Where a steep K makes the spline ring, a finer grid for the same smoothing cures it."""
    result = attempt(medium, Resolution(smoothing, CELLS_PER_LENGTH), mean, periodic)
    while (
        len(result.eddies)
        and any(smoothing)
        and result.resolution.cells_per_length < 3 * CELLS_PER_LENGTH
    ):
        finer = Resolution(smoothing, 1.5 * result.resolution.cells_per_length)
        if finer.shape(medium.log).prod() > _MOST_CELLS:
            break
        result = attempt(medium, finer, mean, periodic)
    return result


def _faithful(
    medium: Medium, first: Attempt, mean: Pair, periodic: bool
) -> tuple[Attempt, float | None]:
    """Narrow the smoothing until the flow is that of the sharp map. Also gives the error left."""
    if (away := jumps.away_from_jumps(medium.log.values)) is None:
        return first, None
    if not (away := away & ~medium.inactive).any():
        return first, None
    result, share, sharp = first, 1.0, jumps.sharp_speeds(medium.log, mean, periodic)
    error = first_error = jumps.jump_error(first.flow, medium.log, sharp, away)
    while error > (_TOLERABLE if result is first else _FAITHFUL):
        affordable = result.resolution.cells_per_length * math.sqrt(away.size / _MOST_CELLS)
        # The error is in proportion to the smoothing, unless a barrier leaks.
        wanted = max(_NARROWEST, affordable, share * min(0.5, 0.8 * _FAITHFUL / error))
        if (narrower := 1 / math.floor(1 / min(wanted, 1))) >= share:
            break
        share, (dx, dy) = narrower, medium.log.spacing
        if len(
            (result := _without_eddies(medium, (share * dx, share * dy), mean, periodic)).eddies
        ):
            return first, first_error
        error = jumps.jump_error(result.flow, medium.log, sharp, away)
    return result, error


def _warn_of_smoothing(lengths: Pair, cell: Pair, error: float | None) -> None:
    width = "one cell" if lengths == cell else f"1/{cell[0] / lengths[0]:.0f} of a cell"
    message = (
        "the conductivity is rough at the scale of its cells, so its shear has no "
        f"grid-independent value. ln K is smoothed over {width} "
        f"({lengths[0]:g} by {lengths[1]:g}), and stretching depends on that length; choose it "
        "with `smoothing`"
    )
    if error is not None and error > _TOLERABLE:
        message += (
            f". Even away from the jumps, a tenth of the speeds differ by over {error:.0%} from "
            "those in the sharp map, since lenses grow and thin barriers leak; a smaller length "
            "mends that"
        )
    warn(message, ResolutionWarning)


def darcy_flow(
    conductivity: xr.DataArray | ArrayLike,
    *,
    mean: ArrayLike = (1, 0),
    periodic: bool | None = None,
    smoothing: ArrayLike | None = None,
) -> Flow:
    """Darcy flow, u = −K∇h, with a given mean velocity.

    Parameters
    ----------
    conductivity : DataArray or (ny, nx) array
        K, in any unit, with evenly spaced coordinates x and y. A plain array has unit cells.
        Cells of zero or NaN are inactive: solids, which the flow goes around.
    mean : (U_x, U_y)
        The mean velocity, in length/time. Porosity is uniform, and is absorbed in it.
    periodic : bool, optional
        If False, the domain is K's cells. The flow runs along x or along y, between no-flow walls,
        from one side at constant head to the other. By default K is periodic if it records a
        `period` that its coordinates still span.
    smoothing : float or pair, optional
        A length: the standard deviation of a Gaussian filter on ln K, along x and y. The grid is
        refined to resolve it. By default a smooth K gets none, and a rough one gets one cell, with
        a warning. It gets less if that would change the speeds away from its jumps by over 10 %.

    Returns
    -------
    Flow
        Its `attrs` report `residual`, `iterations`, `effective_conductivity`, `smoothing`,
        `shear_error` (the median relative error of the velocity gradient), `resolved` (whether that
        is within 1 %, and no line is closed), `unresolved_area` (the share of the domain where it
        is above 10 %), and for a K that jumps, `jump_error`.

    Raises
    ------
    ArithmeticError
        If the solver does not converge.
    """
    if not isinstance(conductivity, xr.DataArray):
        values = arguments.real_array("conductivity", conductivity)
        if values.ndim != 2:
            raise ValueError(f"conductivity must be a 2D array, but has shape {values.shape}")
        conductivity = xr.DataArray(
            values, [(d, np.arange(n) + 0.5) for d, n in zip("yx", values.shape, strict=True)]
        )
    conductivity = plain_conductivity(conductivity)
    grid, velocity = checked_grid(conductivity), arguments.pair("mean", mean)
    periodic = (
        _spans_its_period(conductivity, grid)
        if periodic is None
        else arguments.flag("periodic", periodic)
    )
    if not any(velocity) or (not periodic and all(velocity)):
        allowed = (
            "must not be zero" if periodic else "must lie along x or along y in a bounded domain"
        )
        raise ValueError(f"mean {allowed}, but is {velocity}")
    medium = medium_of(grid, velocity, periodic)
    lengths = _first_smoothing(medium, smoothing)
    if periodic and smoothing is None and not any(lengths):
        require_periodic(
            "conductivity", medium.log.values, "pass periodic=False, or give `smoothing`"
        )

    result, jump_error = _without_eddies(medium, lengths, velocity, periodic), None
    if smoothing is None and any(lengths):
        result, jump_error = _faithful(medium, result, velocity, periodic)
        _warn_of_smoothing(lengths := result.resolution.smoothing, grid.spacing, jump_error)
    remedy = "give K a finer grid, or a larger `smoothing`"
    if (error := float(np.nanmedian(result.shear_errors))) > _RESOLVED:
        warn(
            f"the grid does not resolve the shear: its median error is about {error:.0%}; {remedy}",
            ResolutionWarning,
        )
    if eddies := len(result.eddies):
        warn(f"{describe_eddies(result.eddies)}; {remedy}", ResolutionWarning)
    field = result.flow.field
    attrs = dict(
        kind="darcy",
        **{key: conductivity.attrs.get(key) for key in _RECORDED},
        mean=velocity,
        spacing=(field.dx, field.dy),
        smoothing=lengths[0] if math.isclose(*lengths) else lengths,
        residual=result.residual,
        iterations=result.iterations,
        effective_conductivity=result.effective_conductivity,
        shear_error=error,
        jump_error=jump_error,
        inactive_share=float(medium.inactive.mean()) or None,
        unresolved_area=float(np.mean(result.shear_errors > 10 * _RESOLVED)),
        resolved=int(error <= _RESOLVED and not eddies),
        all_lines_open=int(not eddies),
        length_units=length_unit(conductivity) or None,
    )
    return Flow(field, attrs, is_darcy=True)
