"""`darcy_flow`: checks the conductivity, solves, and makes the flow with its report."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.flows import fourier, splines
from flowstretch.flows.darcy.filtering import ROUGH, refinement, roughness, smoothed
from flowstretch.flows.darcy.solver import Solution, solve_streamfunction
from flowstretch.flows.darcy.stencils import OPEN_ENDS, PERIODIC, WALLS, build_axis
from flowstretch.flows.flow import Flow
from flowstretch.flows.grid import Grid, require_periodic, uniform_grid
from flowstretch.flows.units import length_unit
from flowstretch.kernels.field import PSI_X, PSI_XX, PSI_Y, PSI_YY, Field
from flowstretch.kernels.fields.spline import SPLINE

_BYTES_PER_CELL = 800
_RESOLVED = 0.01
_RECORDED = "log_variance", "marginal", "length_scale", "angle", "covariance", "seed", "source"


def _log_grid(conductivity: xr.DataArray) -> Grid:
    grid = uniform_grid("conductivity", conductivity, fewest=2)
    for what, bad in (
        ("NaN", np.isnan(grid.values)),
        ("zero", grid.values == 0),
        ("negative", grid.values < 0),
        ("infinite", np.isinf(grid.values)),
    ):
        if bad.any():
            hint = (
                "if these are logarithms, take their exponential"
                if what == "negative"
                else "fill them"
            )
            raise ValueError(
                f"conductivity is {what} at {grid.describe(bad)}; it must be positive: {hint}"
            )
    return grid._replace(values=np.log(grid.values))


def _spans_its_period(conductivity: xr.DataArray, grid: Grid) -> bool:
    period = np.ravel(conductivity.attrs.get("period", []))
    span = np.multiply(grid.spacing, grid.values.shape[::-1])
    return len(period) == 2 and bool(np.all(np.abs(span - period) < 0.01 * np.array(grid.spacing)))


def _smoothing_lengths(grid: Grid, smoothing: ArrayLike | None) -> Pair:
    if smoothing is not None:
        none = not arguments.finite_array("smoothing", smoothing).any()
        return (0.0, 0.0) if none else arguments.positive_pair("smoothing", smoothing)
    if min(grid.values.shape) >= splines.FEWEST_POINTS and roughness(grid.values) < ROUGH:
        return 0.0, 0.0
    warn(
        "the conductivity is rough at the scale of its cells, so its shear has no grid-independent "
        f"value. ln K is smoothed over one cell ({grid.spacing[0]:g} by {grid.spacing[1]:g}), and "
        "stretching depends on that length; choose it with `smoothing`",
        ResolutionWarning,
    )
    return grid.spacing


def _spline(values: Array, grid: Grid, periodic: bool, mean: Pair, shift: float = 0.0) -> Field:
    if periodic:
        table = splines.periodic_table(fourier.analyze(values), values.shape)
    else:
        table = splines.bounded_table(values)
    x0, y0 = np.add(grid.origin, np.multiply(shift, grid.spacing))
    return Field(SPLINE, table, *mean, x0, y0, *grid.spacing, periodic)


def _solve(grid: Grid, mean: Pair, periodic: bool) -> tuple[Field, Solution]:
    kinds = (
        (PERIODIC, PERIODIC) if periodic else (OPEN_ENDS, WALLS) if mean[0] else (WALLS, OPEN_ENDS)
    )
    # In cells along x, at unit speed, and about the geometric mean, the solver sees no units.
    speed, cell = math.hypot(*mean), grid.spacing[0]
    x, y = (
        build_axis(cells, step / cell, kind)
        for cells, step, kind in zip(grid.values.shape[::-1], grid.spacing, kinds, strict=True)
    )
    direction = mean[0] / speed, mean[1] / speed
    solution = solve_streamfunction(grid.values - grid.values.mean(), x, y, direction, periodic)
    psi = np.zeros(np.add(grid.values.shape, not periodic))
    psi[y.free, x.free] = speed * cell * solution.psi
    return _spline(psi, grid, periodic, mean, 0.0 if periodic else -0.5), solution


def _shear_errors(flow: Flow, grid: Grid) -> Array:
    """How far the flow is from Darcy's law between the nodes, relative to its shear.

    curl(u/K) = 0 means ∇²ψ = ∇ln K·∇ψ, which tests the very derivatives that make the shear.
    """
    log = Flow(_spline(grid.values, grid, flow.periodic, (0.0, 0.0)), {})
    x, y = flow.domain.region.even_points(20_000).T
    own, other = flow.kinematics(x, y), log.kinematics(x, y).jets
    expected = other[PSI_X] * own.jets[PSI_X] + other[PSI_Y] * own.jets[PSI_Y]
    errors = np.abs(own.jets[PSI_XX] + own.jets[PSI_YY] - expected) / own.speed
    size = np.nanmedian(np.hypot(other[PSI_X], other[PSI_Y]))
    return errors / (size + 1e-6 / min(grid.spacing))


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
    mean : (U_x, U_y)
        The mean velocity, in length/time. Porosity is uniform, and is absorbed in it.
    periodic : bool, optional
        If False, the domain is K's cells. The flow runs along x or along y, between no-flow walls,
        from one side at constant head to the other. By default K is periodic if it records a
        `period` that its coordinates still span.
    smoothing : float or pair, optional
        A length: the standard deviation of a Gaussian filter on ln K, along x and y. The grid is
        refined to resolve it. By default a rough K gets one cell, with a warning, and a smooth K
        none.

    Returns
    -------
    Flow
        Its `attrs` report `residual`, `iterations`, `effective_conductivity`, `smoothing`,
        `shear_error` (the median relative error of the velocity gradient), `resolved` (whether that
        is within 1 %), and `unresolved_area` (the share of the domain where it is above 10 %).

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
    grid, velocity = _log_grid(conductivity), arguments.pair("mean", mean)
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
    lengths = _smoothing_lengths(grid, smoothing)
    shape = np.multiply(grid.values.shape, refinement(grid.spacing, lengths)[::-1], dtype=float)
    request = f"a Darcy flow on {shape[1]:,.0f} × {shape[0]:,.0f} cells"
    require_memory(_BYTES_PER_CELL * shape.prod(), request, "crop K, or use a larger `smoothing`")
    if shape.min() < splines.FEWEST_POINTS:
        raise ValueError(f"{request} is too small; it needs {splines.FEWEST_POINTS} each way")
    if any(lengths):
        grid = smoothed(grid, lengths, periodic)
    elif periodic and smoothing is None:
        require_periodic("conductivity", grid.values, "pass periodic=False, or give `smoothing`")

    field, solution = _solve(grid, velocity, periodic)
    errors = _shear_errors(Flow(field, {}), grid)
    if (error := float(np.nanmedian(errors))) > _RESOLVED:
        warn(
            f"the grid does not resolve the shear: its median error is about {error:.0%}; "
            "give K a finer grid, or a larger `smoothing`",
            ResolutionWarning,
        )
    attrs = dict(
        kind="darcy",
        **{key: conductivity.attrs.get(key) for key in _RECORDED},
        mean=velocity,
        spacing=grid.spacing,
        smoothing=lengths[0] if math.isclose(*lengths) else lengths,
        residual=solution.residual,
        iterations=solution.iterations,
        effective_conductivity=math.exp(grid.values.mean()) / solution.resistivity,
        shear_error=error,
        unresolved_area=float(np.mean(errors > 10 * _RESOLVED)),
        resolved=int(error <= _RESOLVED),
        all_lines_open=1,
        length_units=length_unit(conductivity) or None,
    )
    return Flow(field, attrs, is_darcy=True)
