"""From a Dataset of velocities to a field: the steps of the fit, in order."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.common.threads import serial_blas
from flowstretch.flows.fit import diagnosis
from flowstretch.flows.fit.axes import LEAST_SMOOTHING, MOST_SMOOTHING
from flowstretch.flows.fit.holes import Fluid, find_fluid
from flowstretch.flows.fit.samples import Samples, grid_samples
from flowstretch.flows.fit.scattered import Cloud, read_cloud, resampled
from flowstretch.flows.fit.smoothing import choose_smoothing, mean_square
from flowstretch.flows.fit.solver import Fit
from flowstretch.flows.fit.walls import find_walls
from flowstretch.flows.units import velocity_units
from flowstretch.kernels.field import NO_MASK, Field
from flowstretch.kernels.weights import DEGREE

_DOUBTFUL_MISFIT = 0.1  # of the velocity's spread
_BYTES_A_POINT = 900
_OUTLIER_ROUNDS = 3


class Settings(NamedTuple):
    periodic: bool
    period: Pair | None
    smoothing: float | None
    walls: bool | None
    drop_outliers: bool


class _Outcome(NamedTuple):
    field: Field
    attrs: dict[str, Any]
    cloud: Cloud  # the data, point by point
    outliers: Array
    complaints: list[str]


def is_scattered(data: xr.Dataset) -> bool:
    return (
        "x" in data.variables
        and "x" not in data.dims
        and data["x"].ndim > 0
        and data["x"].dims == data.variables.get("y", data["u"]).dims
    )


def _as_cloud(grid: Samples) -> Cloud:
    points = np.stack(np.meshgrid(grid.x, grid.y), axis=-1).reshape(-1, 2)
    return Cloud(points, np.column_stack([grid.u.ravel(), grid.v.ravel()]))


def _masked(field: Field, clearance: Array) -> Field:
    """The field with its holes, and without the rim of a bounded one that has no data."""
    if not field.periodic:
        rows, columns = (
            np.flatnonzero(np.isfinite(clearance).any(axis=k))[[0, -1]] for k in (1, 0)
        )
        clearance = clearance[rows[0] : rows[1] + 1, columns[0] : columns[1] + 1]
        field = field._replace(
            table=field.table[rows[0] : rows[1] + DEGREE, columns[0] : columns[1] + DEGREE],
            x0=field.x0 + columns[0] * field.dx,
            y0=field.y0 + rows[0] * field.dy,
        )
    return field._replace(clearance=NO_MASK if (clearance >= 1).all() else clearance)


def _fitted(
    fluid: Fluid, smoothing: float, solid: bool | None
) -> tuple[Fit, Field, dict[str, int]]:
    fit = Fit(fluid.samples, smoothing)
    fit.refine()
    if not fluid.holes.any():
        return fit, fit.field(), {"solids": 0, "gaps": 0}
    walls = find_walls(fluid.samples.collocated(), fluid.holes, fit.field(), solid)
    if walls.ends.size:
        fit.seal(walls.ends)
    return fit, _masked(fit.field(), walls.clearance), {"solids": walls.solids, "gaps": walls.gaps}


def _layout(source: Samples | Cloud) -> str:
    if isinstance(source, Cloud):
        return "scattered"
    return "staggered" if source.staggered else "uniform" if source.is_uniform else "stretched"


def _one_round(source: Samples | Cloud, settings: Settings) -> _Outcome:
    scattered = source if isinstance(source, Cloud) else None
    fluid = (
        find_fluid(source) if isinstance(source, Samples) else resampled(source, settings.period)
    )
    samples, smoothing = fluid.samples, settings.smoothing
    if smoothing is None:
        smoothing = choose_smoothing(fluid, scattered)
    smoothing = arguments.between("smoothing", smoothing, 0, MOST_SMOOTHING * min(samples.spacing))
    fit, field, holes = _fitted(fluid, smoothing, settings.walls)

    grid, misses = samples.collocated(), fit.residuals()
    if scattered is None:
        cloud, misfit = _as_cloud(grid), mean_square(misses)
        by_point = _as_cloud(samples._replace(u=misses[0], v=misses[1]).collocated()).velocity
    else:
        cloud = scattered.chosen(scattered.valid & scattered.velocity.any(axis=1))
        misfit = mean_square([by_point := diagnosis.misses_at(fit.field(), cloud)])
    power, variance = np.nanmean(cloud.velocity**2), np.nanvar(cloud.velocity, axis=0).mean()
    outliers = diagnosis.find_outliers(cloud, by_point)

    complaints = []
    if not fit.settled:
        complaints.append("the fit did not converge around the holes; give a larger `smoothing`")
    if misfit > _DOUBTFUL_MISFIT**2 * variance + 1e-20 * power:
        to_blame = np.nansum(by_point[outliers] ** 2) > 0.3 * np.nansum(by_point**2)
        cause = "outliers" if to_blame else diagnosis.likely_cause(grid, misses)
        complaints.append(
            "the nearest divergence-free flow misses the data by "
            f"{math.sqrt(misfit / variance):.0%} of its variation; the likely cause is {cause}"
        )
    attrs = {
        "layout": _layout(source),
        "spacing": (field.dx, field.dy),
        "smoothing": max(smoothing, LEAST_SMOOTHING * min(field.dx, field.dy)),
        "misfit": math.sqrt(misfit / power) if power else 0.0,
        "divergence": diagnosis.Gradients.of(grid).relative_divergence,
        "bridged_points": fluid.bridged,
        **holes,
    }
    return _Outcome(field, attrs, cloud, outliers, complaints)


def _without(source: Samples | Cloud, points: Array) -> Samples | Cloud:
    if isinstance(source, Cloud):
        return source.chosen(~np.isin(source.points @ [1, 1j], points @ [1, 1j]))
    grid, u, v = source.collocated(), source.u.copy(), source.v.copy()
    place = np.searchsorted(grid.y, points[:, 1]), np.searchsorted(grid.x, points[:, 0])
    u[place] = v[place] = np.nan
    return source._replace(u=u, v=v)


def velocity_field(data: xr.Dataset, settings: Settings) -> tuple[Field, dict[str, Any]]:
    arguments.instance("data", data, xr.Dataset, "read_velocity makes one from a file")
    if not {"u", "v"} <= set(data.data_vars):
        raise ValueError(f"data must have the variables u and v, but has {list(data.data_vars)}")
    count = data["u"].size
    require_memory(_BYTES_A_POINT * count, f"fitting {count:,} points", "crop or thin them")
    factor, units = velocity_units(data)
    source: Samples | Cloud
    if is_scattered(data):
        cloud = read_cloud(data)
        source = cloud._replace(velocity=factor * cloud.velocity)
        if settings.periodic and settings.period is None:
            raise ValueError("scattered points do not show their period; give it as `period`")
    else:
        grid = grid_samples(data, settings.periodic, settings.period)
        source = grid._replace(u=factor * grid.u, v=factor * grid.v)

    with serial_blas():
        outcome, dropped = _one_round(source, settings), 0
        for _ in range(_OUTLIER_ROUNDS * settings.drop_outliers):
            if outcome.outliers.any():
                source = _without(source, outcome.cloud.points[outcome.outliers])
                dropped += int(outcome.outliers.sum())
                outcome = _one_round(source, settings)
    if outcome.outliers.any():
        x, y = outcome.cloud.points[outcome.outliers.argmax()]
        advice = "" if settings.drop_outliers else "; drop_outliers=True leaves them out"
        outcome.complaints.append(
            f"{outcome.outliers.sum():,} vector(s) are outliers, the first at x = {x:g}, "
            f"y = {y:g}, and distort the shear around them{advice}"
        )
    if outcome.complaints:
        warn(". Also, ".join(outcome.complaints), DataWarning)
    described = {
        "kind": "velocity",
        "source": data.attrs.get("source"),
        "dropped_outliers": dropped,
    }
    return outcome.field, {**described, **outcome.attrs, **units}
