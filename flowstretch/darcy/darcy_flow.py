"""`darcy_flow`: checks the conductivity, solves, and makes the flow with its report."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.dimensions import also_in_three_d
from flowstretch.darcy.attempt import Attempt, Problem
from flowstretch.darcy.cell_map import checked_subdivision, through_cells
from flowstretch.darcy.medium import Medium, checked_grid, medium_of, plain_conductivity
from flowstretch.darcy.smooth_map import through_smooth_map
from flowstretch.flow.eddies import describe_eddies
from flowstretch.flow.flow import Flow
from flowstretch.flow.grid import Grid, is_smooth, require_periodic
from flowstretch.flow.units import length_unit, solved_units

MOST_SHEAR_ERROR = 0.01
_STEEPEST_EDGE = 0.3  # of ln K; up to it, cells and a smooth K differ by under 1 % in K_eff
RECORDED = "log_variance", "marginal", "length_scale", "angle", "covariance", "seed", "source"


def _spans_its_period(conductivity: xr.DataArray, grid: Grid) -> bool:
    period = np.ravel(conductivity.attrs.get("period", []))
    span = np.multiply(grid.spacing, grid.values.shape[::-1])
    return len(period) == 2 and bool(np.all(np.abs(span - period) < 0.01 * np.array(grid.spacing)))


def ends_in_a_bed(log: Array) -> bool:
    """Whether K takes a steep step all along an edge, as graded beds do, whose ln K is a line."""
    sides = itertools.product(range(log.ndim), ([0, 1], [-2, -1]))
    edges = (np.diff(log.take(ends, axis), axis=axis) for axis, ends in sides)
    return any(max(steps.min(), -steps.max()) > _STEEPEST_EDGE for steps in edges)


def _solved(medium: Medium, problem: Problem, smoothing: Pair, parts: int | None) -> Attempt:
    log, periodic = medium.log.values, problem.periodic
    if parts or medium.inactive.any():
        return through_cells(medium, problem, smoothing, parts)
    is_graded = not periodic and ends_in_a_bed(log)
    if any(smoothing) or (is_smooth(log, periodic=periodic) and not is_graded):
        return through_smooth_map(medium, problem, smoothing)
    if periodic and is_smooth(log):  # its only jump is across the edge of the box
        require_periodic("conductivity", log, "pass periodic=False, or give `smoothing`")
    return through_cells(medium, problem, smoothing, parts)


def _has_three_axes(conductivity: Any) -> bool:
    if not isinstance(conductivity, xr.DataArray):
        return arguments.real_array("conductivity", conductivity).ndim == 3
    return "z" in conductivity.dims and np.count_nonzero(np.subtract(conductivity.shape, 1)) == 3


@also_in_three_d("darcy", _has_three_axes)
def darcy_flow(
    conductivity: xr.DataArray | ArrayLike,
    *,
    mean: ArrayLike = (1, 0),
    periodic: bool | None = None,
    smoothing: ArrayLike | None = None,
    subdivision: int | None = None,
    units: str | Sequence[str] | None = None,
) -> Flow:
    """Darcy flow, u = −K∇h, with a given mean velocity.

    Parameters
    ----------
    conductivity : DataArray or (ny, nx) array
        K in any unit, with evenly spaced coordinates x and y. A plain array has unit cells.
        Cells of zero or NaN are inactive: solids, which the flow goes around. So are those of a
        repeated value under 1e-9 of all others. With a third dimension z, or the shape
        (nz, ny, nx), the flow is a `Flow3D`. It has no inactive cells, its `mean` has three
        components.
    mean : (U_x, U_y)
        The mean velocity, in length/time. Porosity is uniform, and is absorbed in it.
    periodic : bool, optional
        If False, the domain is the box around K's active cells. The flow runs along x or along y,
        between no-flow walls, from one side at constant head to the other. By default K is periodic
        if it records a `period` that its coordinates still span.
    smoothing : float or pair, optional
        A length: the standard deviation of a Gaussian filter on ln K, along x and y. It changes
        the medium. Without it, K is constant in each cell, as in MODFLOW, unless its values are
        plainly samples of a smooth field.
    subdivision : int, optional
        Solve K as a map of cells, on this many volumes along each side of a cell: a multiple of 3.
        The default is 12 for a small map, and falls to 3 for one of over 110,000 cells, unless
        its corners are strong or its flow crowds through them. Cells that are four times as long as
        wide, or more, get more volumes along them and fewer across. In 3D it is any whole number,
        and the default is 6 or more; a map that is too large for that is refused. F is then
        withheld beyond `attrs["resolved_time"]`, unless you choose the number yourself.
    units : str or (length, velocity), optional
        Those of the positions and of `mean`, as in ("m", "m/d"). All results then carry that length
        and that unit of time.

    Returns
    -------
    Flow
        Its `attrs` report `residual`, `iterations`, `effective_conductivity` and the solver's
        `spacing`. A map of cells has its `cell_size` and `subdivision`, on which its stretching
        depends, and `corner_share` (how much of the flow crowds through the corners of its
        cells). A smooth K has `shear_error` (the median relative error of the velocity gradient),
        `resolved` (whether that is within 1 %, and no line is closed) and `unresolved_area` (the
        share of the domain where it is above 10 %).

    Raises
    ------
    ArithmeticError
        If the solver does not converge.

    Warns
    -----
    ResolutionWarning
        If the grid does not resolve the flow through a smooth K.
    DataWarning
        If K has missing values or stand-ins for zero, which are taken to be inactive cells.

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
            raise ValueError(f"conductivity must be a 2D or 3D array, but has shape {values.shape}")
        conductivity = xr.DataArray(
            values, [(d, np.arange(n) + 0.5) for d, n in zip("yx", values.shape, strict=True)]
        )
    conductivity = plain_conductivity(conductivity)
    factor, unit_names = solved_units(units, length_unit(conductivity))
    grid, (u, v) = checked_grid(conductivity), arguments.pair("mean", mean)
    velocity = factor * u, factor * v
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
    lengths = 0.0, 0.0
    if smoothing is not None and arguments.finite_array("smoothing", smoothing).any():
        lengths = arguments.positive_pair("smoothing", smoothing)
    parts = None if subdivision is None else checked_subdivision(subdivision)
    result = _solved(medium, problem, lengths, parts)
    remedy = "give K a finer grid, or a larger `smoothing`"
    if (error := float(np.median(result.shear_errors))) > MOST_SHEAR_ERROR:
        warn(
            f"the grid does not resolve the shear: its median error is about {error:.0%}; {remedy}",
            ResolutionWarning,
        )
    if eddies := len(result.eddies):
        warn(f"{describe_eddies(result.eddies)}; {remedy}", ResolutionWarning)
    is_map = result.field.faces.size and not any(lengths)
    along_x, along_y = map(round, np.divide(grid.spacing, result.spacing))
    attrs = dict(
        kind="darcy",
        **{key: conductivity.attrs.get(key) for key in RECORDED},
        mean=velocity,
        spacing=result.spacing,
        cell_size=grid.spacing if is_map else None,
        subdivision=(along_x if along_x == along_y else (along_x, along_y)) if is_map else None,
        corner_share=result.solution.corner_share if is_map else None,
        smoothing=lengths[0] if math.isclose(*lengths) else lengths,
        smoothed="flow" if is_map else "ln K" if any(lengths) else None,
        residual=result.solution.residual,
        iterations=result.solution.iterations,
        effective_conductivity=result.solution.conductivity,
        shear_error=error,
        inactive_share=float(medium.inactive.mean()) or None,
        unresolved_area=float(
            np.mean(np.heaviside(result.shear_errors - 10 * MOST_SHEAR_ERROR, 0))
        ),
        resolved=int(not (error > MOST_SHEAR_ERROR or eddies)),
        **unit_names,
    )
    return Flow(result.field, attrs, is_darcy=True)
