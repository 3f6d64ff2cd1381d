"""From a Dataset of velocities to a field: the steps of the fit, in order."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from flowstretch.common import arguments
from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.common.threads import serial_blas
from flowstretch.fit import diagnosis
from flowstretch.fit.balanced import balanced
from flowstretch.fit.least_squares import LEAST_SMOOTHING, MOST_SMOOTHING, Fit
from flowstretch.fit.review import Review
from flowstretch.fit.samples import Samples, grid_samples, require_fit
from flowstretch.fit.scattered import Cloud, read_cloud, resampled
from flowstretch.fit.smoothing import choose_smoothing, mean_square
from flowstretch.fit.walls import Fluid, find_fluid, find_walls
from flowstretch.flow.cells.face_flows import field_through_corners
from flowstretch.flow.cells.grid import SOLID
from flowstretch.flow.eddies import cells_with_eddies, describe_eddies
from flowstretch.flow.units import velocity_units, warn_of_a_lone_unit
from flowstretch.flow.walls import Walls
from flowstretch.io.formats.stored import states_darcy_flow
from flowstretch.io.velocity.in_memory import plain_velocities
from flowstretch.kernels.field import NO_MASK, Field
from flowstretch.kernels.fields.weights import DEGREE

_BYTES_PER_POINT = 900
_OUTLIER_ROUNDS = 3
_LOOSE_SOLVE = 0.01  # of the face flows: the share of the budget that modelers accept


class Settings(NamedTuple):
    periodic: bool
    period: Pair | None
    smoothing: float | None
    walls: bool | None
    drop_outliers: bool


class _Outcome(NamedTuple):
    field: Field
    attrs: dict[str, Any]
    outliers: Array  # their positions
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

    if scattered is None:
        u, v = fit.residuals()
        misses = _as_cloud(samples._replace(u=u, v=v).collocated()).velocity
        review = Review(samples, _as_cloud(samples.collocated()), misses, mean_square([u, v]))
    else:
        cloud = scattered.chosen(scattered.valid & scattered.velocity.any(axis=1))
        misses = diagnosis.misses_at(fit.field(), cloud)
        review = Review(samples, cloud, misses, mean_square([misses]))

    complaints = list(review.complaints())
    if not fit.settled:
        complaints.append("the fit did not converge around the holes; give a larger `smoothing`")
    if holes["solids"] and holes["gaps"] > 1 and np.isnan(field.clearance).any():
        complaints.append(
            f"the flow goes around {holes['solids']:,} hole(s) but into {holes['gaps']:,}, at "
            "which lines end; if those are solids too, their mask may be too wide, or the points "
            "too few"
        )
    attrs = {
        "layout": _layout(source),
        "spacing": (field.dx, field.dy),
        "smoothing": max(smoothing, LEAST_SMOOTHING * min(field.dx, field.dy)),
        "misfit": review.misfit,
        "slow_misfit": review.slow_misfit,
        "divergence": diagnosis.Gradients.of(samples.collocated()).relative_divergence,
        "bridged_points": fluid.bridged,
        **holes,
    }
    return _Outcome(field, attrs, review.cloud.points[review.outliers], complaints)


def _without(source: Samples | Cloud, points: Array) -> Samples | Cloud:
    if isinstance(source, Cloud):
        return source.chosen(~np.isin(source.points @ [1, 1j], points @ [1, 1j]))
    grid, u, v = source.collocated(), source.u.copy(), source.v.copy()
    place = np.searchsorted(grid.y, points[:, 1]), np.searchsorted(grid.x, points[:, 0])
    u[place] = v[place] = np.nan
    return source._replace(u=u, v=v)


def _eddies(field: Field) -> Array:
    """Return the centers of the cells that are clear of walls and hold an eddy."""
    rows, columns = (np.arange(size - DEGREE) + 0.5 for size in field.table.shape)
    x, y = np.meshgrid(field.x0 + field.dx * columns, field.y0 + field.dy * rows)
    is_clear = Walls(field).is_clear(x, y)
    return cells_with_eddies(field, np.column_stack([x[is_clear], y[is_clear]]))


def _from_face_flows(samples: Samples, is_darcy: bool) -> tuple[Field, dict[str, Any]] | None:
    if (found := balanced(samples, is_darcy=is_darcy)) is None:
        return None
    field = field_through_corners(found.cells, found.psi, is_darcy=is_darcy)
    kinds = found.cells.kinds
    if found.misfit > _LOOSE_SOLVE:
        warn(
            f"the model's face flows had to change by {found.misfit:.1%} to balance; give its "
            "solver a tighter closure",
            DataWarning,
        )
    attrs = {
        "layout": "staggered",
        "spacing": (field.dx, field.dy),
        "cell_size": (float(field.dx), float(field.dy)) if field.faces.size else None,
        "smoothing": 0.0,
        "misfit": found.misfit,
        "slow_misfit": found.slow_misfit,
        "divergence": found.imbalance,
        "bridged_points": 0,
        "dropped_outliers": 0,
        "solids": ndimage.label(kinds == SOLID, np.ones((3, 3)))[1],
        "gaps": ndimage.label(np.isnan(kinds), np.ones((3, 3)))[1],
    }
    return field, attrs


def _from_a_fit(
    source: Samples | Cloud, settings: Settings, is_darcy: bool
) -> tuple[Field, dict[str, Any]]:
    if isinstance(source, Samples):
        require_fit(source)
    outcome, dropped = _one_round(source, settings), 0
    for _ in range(_OUTLIER_ROUNDS * settings.drop_outliers):
        if len(outcome.outliers):
            source = _without(source, outcome.outliers)
            dropped += len(outcome.outliers)
            outcome = _one_round(source, settings)
    if len(outcome.outliers):
        x, y = outcome.outliers[0]
        advice = "" if settings.drop_outliers else "; drop_outliers=True leaves them out"
        outcome.complaints.append(
            f"{len(outcome.outliers):,} vector(s) are outliers, the first at x = {x:g}, "
            f"y = {y:g}, and distort the shear around them{advice}"
        )
    if is_darcy and len(eddies := _eddies(outcome.field)):
        outcome.complaints.append(
            f"{describe_eddies(eddies)}; face flows that balance need no fit, and get none "
            "unless `smoothing` or walls=False is given"
        )
    if outcome.complaints:
        warn(". Also, ".join(outcome.complaints), DataWarning)
    return outcome.field, {"dropped_outliers": dropped, **outcome.attrs}


def velocity_field(data: xr.Dataset, settings: Settings) -> tuple[Field, dict[str, Any], bool]:
    """Return the field, its record, and whether the data says that it is a Darcy flow."""
    arguments.instance("data", data, xr.Dataset, "read_velocity makes one from a file")
    if not {"u", "v"} <= set(data.data_vars):
        raise ValueError(f"data must have the variables u and v, but has {list(data.data_vars)}")
    count = data["u"].size
    require_memory(_BYTES_PER_POINT * count, f"fitting {count:,} points", "crop or thin them")
    data, notes = plain_velocities(data)
    factor, units = velocity_units(data)
    warn_of_a_lone_unit(data)
    source: Samples | Cloud
    if is_scattered(data):
        cloud = read_cloud(data)
        source = cloud._replace(velocity=factor * cloud.velocity)
        if settings.periodic and settings.period is None:
            raise ValueError("scattered points do not show their period; give it as `period`")
    else:
        grid = grid_samples(data, settings.periodic, settings.period)
        source = grid._replace(u=factor * grid.u, v=factor * grid.v)

    is_darcy, exact = states_darcy_flow(data.attrs), None
    asks_for_a_fit = settings.smoothing or settings.walls is False
    with serial_blas():
        if isinstance(source, Samples) and source.staggered and not asks_for_a_fit:
            exact = _from_face_flows(source, is_darcy)
        field, attrs = exact or _from_a_fit(source, settings, is_darcy)
    described = {
        "kind": "velocity",
        "source": data.attrs.get("source"),
        "notes": "; ".join(filter(None, [str(data.attrs.get("notes", "")), *notes])) or None,
    }
    return field, {**described, **attrs, **units}, is_darcy
