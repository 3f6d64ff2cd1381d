"""`darcy_flow`: checks the conductivity, solves, and makes the flow with its report."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.darcy import jumps
from flowstretch.darcy.attempt import Attempt, Problem
from flowstretch.darcy.medium import (
    ROUGH,
    Medium,
    checked_grid,
    medium_of,
    plain_conductivity,
    roughness,
)
from flowstretch.darcy.sharp_map import sharp_conductivity, through_sharp_map
from flowstretch.darcy.smooth_map import through_smooth_map
from flowstretch.flow import splines
from flowstretch.flow.eddies import describe_eddies
from flowstretch.flow.flow import Flow
from flowstretch.flow.grid import Grid, require_periodic
from flowstretch.flow.units import length_unit

_MOST_SHEAR_ERROR = 0.01
# A rough map keeps one cell of smoothing if the error around its jumps is within this.
_MOST_JUMP_ERROR = 0.1
_RECORDED = "log_variance", "marginal", "length_scale", "angle", "covariance", "seed", "source"


def _spans_its_period(conductivity: xr.DataArray, grid: Grid) -> bool:
    period = np.ravel(conductivity.attrs.get("period", []))
    span = np.multiply(grid.spacing, grid.values.shape[::-1])
    return len(period) == 2 and bool(np.all(np.abs(span - period) < 0.01 * np.array(grid.spacing)))


def _with_smoothing(medium: Medium, problem: Problem, smoothing: ArrayLike) -> Attempt:
    if arguments.finite_array("smoothing", smoothing).any():
        return through_smooth_map(medium, problem, arguments.positive_pair("smoothing", smoothing))
    if medium.inactive.any():
        raise ValueError("`smoothing` must be above 0, since the map has inactive cells")
    return through_smooth_map(medium, problem, (0.0, 0.0))


def _by_default(medium: Medium, problem: Problem) -> tuple[Attempt, float | None]:
    """Choose the method. If ln K is smoothed, also give its error against the sharp map."""
    log = medium.log
    if medium.inactive.any():
        return through_sharp_map(medium, problem), None
    if min(log.values.shape) >= splines.FEWEST_POINTS and roughness(log.values) < ROUGH:
        if jumps.has_lone_jumps(log.values):
            return through_sharp_map(medium, problem), None
        if problem.periodic:
            require_periodic("conductivity", log.values, "pass periodic=False, or give `smoothing`")
        return through_smooth_map(medium, problem, (0.0, 0.0)), None
    smooth = through_smooth_map(medium, problem, log.spacing)
    if not (around := jumps.around_jumps(log.values)).any():
        ratio = smooth.solution.conductivity / sharp_conductivity(medium, problem)
        return smooth, abs(ratio - 1)
    sharp = through_sharp_map(medium, problem)
    error = jumps.jump_error(smooth, sharp, log, around)
    return (
        (smooth, error) if error <= _MOST_JUMP_ERROR and not len(smooth.eddies) else (sharp, None)
    )


def _warn_of_smoothing(result: Attempt, jump_error: float | None) -> None:
    lengths = "{:g} by {:g}".format(*result.smoothing)
    if result.is_sharp:
        message = (
            "the conductivity jumps between cells, where its shear has no finite value. The flow "
            f"through the sharp map is smoothed over {lengths}, and the shear at the jumps depends "
            "on that length; `smoothing` smooths ln K instead"
        )
    else:
        message = (
            "the conductivity is rough at the scale of its cells, so its shear has no "
            f"grid-independent value. ln K is smoothed over one cell ({lengths}), and stretching "
            "depends on that length; choose it with `smoothing`"
        )
    if jump_error is not None and jump_error > _MOST_JUMP_ERROR:
        message += (
            f". It also changes the effective conductivity by {jump_error:.0%}, since it closes "
            "thin channels and opens thin barriers; a smaller length comes closer to the map"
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
        K in any unit, with evenly spaced coordinates x and y. A plain array has unit cells.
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
        a warning. A K with sharp lenses, barriers or inactive cells is by default solved as it is,
        and the flow is then smoothed over a fraction of a cell.

    Returns
    -------
    Flow
        Its `attrs` report `residual`, `iterations`, `effective_conductivity`, `smoothing` and what
        is `smoothed`, `shear_error` (the median relative error of the velocity gradient),
        `resolved` (whether that is within 1 %, and no line is closed), `unresolved_area` (the share
        of the domain where it is above 10 %), and `jump_error` if ln K is smoothed by default.

    Raises
    ------
    ArithmeticError
        If the solver does not converge.

    Warns
    -----
    ResolutionWarning
        If K or the flow is smoothed by default, or the flow is not resolved.
    DataWarning
        If K has missing values, which are taken to be inactive cells.

    Examples
    --------
    >>> k = fs.random_conductivity(32, log_variance=1, seed=1)
    >>> flow = fs.darcy_flow(k, mean=(1, 0))
    >>> flow
    <Flow: darcy, periodic, 32 × 32>
    >>> print(flow.attrs["resolved"], round(flow.attrs["effective_conductivity"], 2))
    1 1.04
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
    medium, problem = medium_of(grid, velocity, periodic), Problem(velocity, periodic)
    if smoothing is None:
        result, jump_error = _by_default(medium, problem)
        if any(result.smoothing):
            _warn_of_smoothing(result, jump_error)
    else:
        result, jump_error = _with_smoothing(medium, problem, smoothing), None
    remedy = "give K a finer grid, or a larger `smoothing`"
    if (error := float(np.nanmedian(result.shear_errors))) > _MOST_SHEAR_ERROR:
        warn(
            f"the grid does not resolve the shear: its median error is about {error:.0%}; {remedy}",
            ResolutionWarning,
        )
    if eddies := len(result.eddies):
        warn(f"{describe_eddies(result.eddies)}; {remedy}", ResolutionWarning)
    field, lengths = result.flow.field, result.smoothing
    attrs = dict(
        kind="darcy",
        **{key: conductivity.attrs.get(key) for key in _RECORDED},
        mean=velocity,
        spacing=(field.dx, field.dy),
        smoothing=lengths[0] if math.isclose(*lengths) else lengths,
        smoothed=("flow" if result.is_sharp else "ln K") if any(lengths) else None,
        residual=result.solution.residual,
        iterations=result.solution.iterations,
        effective_conductivity=result.solution.conductivity,
        shear_error=error,
        jump_error=jump_error,
        inactive_share=float(medium.inactive.mean()) or None,
        unresolved_area=float(np.mean(result.shear_errors > 10 * _MOST_SHEAR_ERROR)),
        resolved=int(error <= _MOST_SHEAR_ERROR and not eddies),
        length_units=length_unit(conductivity) or None,
    )
    return Flow(field, attrs, is_darcy=True)
