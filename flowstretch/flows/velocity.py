"""A field from gridded velocities, with their noise and gaps."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from flowstretch.common import arguments
from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.flows import splines
from flowstretch.flows.fitting import LEAST_SMOOTHING, fit_streamfunction
from flowstretch.flows.grid import Grid, require_periodic, uniform_grid
from flowstretch.flows.units import velocity_units
from flowstretch.kernels.field import NO_MASK, SPLINE, Field

_LARGEST_DROPOUT = 2  # a gap of up to this many points is a lost vector, and is bridged
_TRIAL_WINDOW = 96  # points along each side of the window on which the smoothing is chosen
_MOST_SMOOTHING = 16  # in cells; beyond it the normal equations lose too many digits
_DOUBTFUL_MISFIT = 0.1  # of the velocity's spread


def _velocity_grid(data: xr.Dataset, periodic: bool) -> Grid:
    """Values of shape (2, y, x), without the empty rows and columns around a bounded domain."""
    arguments.instance("data", data, xr.Dataset, "read_velocity makes one from a file")
    if not {"u", "v"} <= set(data.data_vars):
        raise ValueError(f"data must have the variables u and v, but has {list(data.data_vars)}")
    if "point" in data["u"].dims:
        raise ValueError("the points are scattered; interpolate u and v to a uniform grid first")
    u, v = uniform_grid("u", data["u"]), uniform_grid("v", data["v"])
    valid = np.isfinite(u.values) & np.isfinite(v.values)
    if not valid.any():
        raise ValueError("data has no point at which both u and v are finite")
    velocity = np.where(valid, [u.values, v.values], np.nan)
    if periodic:
        for name, component in zip("uv", velocity, strict=True):
            require_periodic(name, component, "pass periodic=False")
        return u._replace(values=velocity)
    rows, columns = ndimage.find_objects(valid.astype(np.int8))[0]
    velocity = velocity[:, rows, columns]
    if min(velocity.shape[1:]) < splines.FEWEST_POINTS:
        raise ValueError(
            f"the valid velocities span {velocity.shape[2]} × {velocity.shape[1]} points; "
            f"at least {splines.FEWEST_POINTS} each way are needed"
        )
    origin = u.origin[0] + columns.start * u.spacing[0], u.origin[1] + rows.start * u.spacing[1]
    return Grid(velocity, origin, u.spacing)


def _masked_cells(gaps: Array, periodic: bool) -> tuple[Array, int]:
    """The cells that touch a gap, and the number of lost vectors that are bridged instead."""
    labels, _ = ndimage.label(gaps, np.ones((3, 3)))
    holes = gaps & (np.bincount(labels.ravel())[labels] > _LARGEST_DROPOUT)
    bridged = int(gaps.sum() - holes.sum())
    if not holes.any():
        return NO_MASK, bridged
    holes = np.pad(holes, (0, int(periodic)), mode="wrap")
    masked = holes[:-1, :-1] | holes[1:, :-1] | holes[:-1, 1:] | holes[1:, 1:]
    if masked.all():
        raise ValueError("no cell of the grid has valid velocities at all four corners")
    return masked, bridged


def _cross_validated_smoothing(velocity: Array, spacing: Pair) -> float:
    """Generalized cross-validation, on the window that holds the most data."""
    size = np.minimum(velocity.shape[1:], _TRIAL_WINDOW)
    filled = ndimage.uniform_filter(np.isfinite(velocity[0]) * 1.0, size, mode="constant")
    center = np.unravel_index(filled.argmax(), filled.shape)
    top, left = np.clip(center - size // 2, 0, velocity.shape[1:] - size)
    window = velocity[:, top : top + size[0], left : left + size[1]]

    smoothing = best = LEAST_SMOOTHING * min(spacing)
    lowest = math.inf
    while smoothing < min(_MOST_SMOOTHING, size.min() / 4) * min(spacing):
        fit = fit_streamfunction(window, spacing, False, smoothing)
        score = fit.misfit / (1 - fit.freedom) ** 2
        if score < lowest:
            best, lowest = smoothing, score
        elif score > 1.5 * lowest:
            break
        smoothing *= math.sqrt(2)
    return best


def _warn_of_misfit(velocity: Array, spacing: Pair, share: float) -> None:
    du_dx = np.gradient(velocity[0], spacing[0], axis=1)
    dv_dy = np.gradient(velocity[1], spacing[1], axis=0)
    size = np.nansum(du_dx**2 + dv_dy**2)
    alignment = 2 * np.nansum(du_dx * dv_dy) / size if size else -1.0
    cause = "noise, outliers, smoothing, or flow out of the plane"
    if alignment > 0.5:
        cause = "y or v alone having its sign flipped, since ∂u/∂x follows +∂v/∂y"
    warn(
        f"the nearest divergence-free flow misses the data by {share:.0%} of its variation; "
        f"the likely cause is {cause}",
        DataWarning,
    )


def velocity_field(
    data: xr.Dataset, periodic: bool, smoothing: float | None
) -> tuple[Field, dict[str, Any]]:
    periodic = arguments.flag("periodic", periodic)
    grid = _velocity_grid(data, periodic)
    factor, units = velocity_units(data)
    velocity, spacing = factor * grid.values, grid.spacing
    require_memory(600 * velocity.size, f"fitting {velocity[0].size:,} points", "crop or thin them")
    masked, bridged = _masked_cells(np.isnan(velocity[0]), periodic)
    if smoothing is None:
        smoothing = _cross_validated_smoothing(velocity, spacing)
    smoothing = arguments.between("smoothing", smoothing, 0, _MOST_SMOOTHING * min(spacing))

    fit = fit_streamfunction(velocity, spacing, periodic, smoothing)
    if not fit.settled:
        warn("the fit did not converge around the gaps; give a larger `smoothing`", DataWarning)
    power, variance = np.nanmean(velocity**2), np.nanvar(velocity, axis=(1, 2)).mean()
    if fit.misfit > _DOUBTFUL_MISFIT**2 * variance + 1e-20 * power:
        _warn_of_misfit(velocity, spacing, math.sqrt(fit.misfit / variance))

    table = splines.wrapped(fit.coefficients) if periodic else fit.coefficients
    field = Field(SPLINE, table, *fit.mean, *grid.origin, *spacing, periodic, masked=masked)
    return field, {
        "kind": "velocity",
        "source": data.attrs.get("source"),
        "spacing": spacing,
        "smoothing": max(smoothing, LEAST_SMOOTHING * min(spacing)),
        "misfit": math.sqrt(fit.misfit / power) if power else 0.0,
        "bridged_points": bridged,
        **units,
    }
