"""Checks that the velocity gradient is upper triangular in the 3D streamline frame.

The frame turns with the fluid: e₁ as the velocity does, and e₂ with the plane of the two. Those
rates, and all the others, are measured here from the velocities at neighboring points. The gradient
that `flow.sample` gives is then tested against them, so a wrong one fails.
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import labelled
from flowstretch.kernels.three_d.equations import CARTESIAN, STREAMLINE
from flowstretch.kernels.three_d.jets import velocity_and_gradient
from flowstretch.three_d.flow import Flow3D
from flowstretch.three_d.tracing import SHEARS, new_task, positions_of, trace_along
from flowstretch.tracing.check_frames import DERIVATIVE, OFFSETS, FrameCheck, checked_threshold
from flowstretch.tracing.trace import start_positions

_TOLERANCE = 1e-12
_SPACING = 2.0**-16  # of the neighboring points, in cells; the layers at faces are steep


def _gradient_residuals(flow: Flow3D, path: xr.Dataset) -> dict[str, Array]:
    points, axes = positions_of(path), path["axes"].values
    local, step = flow.sample(*np.moveaxis(points, -1, 0)), _SPACING * min(flow.field.spacing)
    # Far from the origin, the offsets would be lost in rounding.
    field, points = flow.field._replace(low=(0.0, 0.0, 0.0)), points - flow.field.low
    around = points[:, :, None, None] + step * OFFSETS[:, None] * axes.mT[..., None, :]
    measured = axes.mT @ (DERIVATIVE @ velocity_and_gradient(field, around)[0]).mT / step
    below = np.tril(measured, -1)
    moving = below.mT - below + axes.mT @ local["gradient"].values @ axes  # Q + ε̃
    shears = np.stack([path[name].values for name in SHEARS], axis=-1)
    residuals = {
        "lower_left": np.tril(moving, -1),
        "trace": np.trace(moving, axis1=2, axis2=3),
        "diagonal": np.diagonal(moving - measured, axis1=2, axis2=3),
        "shears": np.stack([moving, measured + measured.mT], -1)[:, :, [0, 0, 1], [1, 2, 2]]
        - shears[..., None],
    }
    rate = np.linalg.norm(local["gradient"], axis=(2, 3)) + local["speed"].values / flow.box.length
    return {
        name: np.abs(values).reshape(*rate.shape, -1).max(axis=2) / rate
        for name, values in residuals.items()
    }


def _route_residuals(flow: Flow3D, path: xr.Dataset) -> dict[str, Array]:
    """Compare the two routes over a short way from each sample, since chaos parts long lines."""
    points = positions_of(path).reshape(-1, 3)
    feature = min(flow.field.spacing) if flow.is_cellwise else 2 * flow.box.length
    way = np.array([min(feature, flow.box.reach / 8)])  # most lines must have room for it
    direct, turned = (
        trace_along(
            flow, new_task(flow, each, by_distance=True, tolerance=_TOLERANCE), points, way, names
        ).isel(distance=0)
        for each, names in ((CARTESIAN, ["F"]), (STREAMLINE, ["F", "axes"]))
    )
    cartesian = direct["F"].values
    turned_back = turned["axes"].values @ turned["F"].values @ turned["initial_axes"].values.mT
    size = np.linalg.norm(cartesian, axis=(1, 2))
    with np.errstate(invalid="ignore"):
        residuals = {
            "rotated_ode": np.linalg.norm(turned_back - cartesian, axis=(1, 2)) / size,
            "determinant": np.abs(np.linalg.det(cartesian) - 1) / size**2,
        }
    return {name: each.reshape(path["x"].shape) for name, each in residuals.items()}


def check_frames(
    flow: Flow3D, starts: ArrayLike, times: ArrayLike, *, threshold: float | None = None
) -> FrameCheck:
    positions, clock = start_positions(starts, 3), arguments.series("times", times)
    threshold, count = checked_threshold(threshold, flow.is_cellwise), len(positions) * len(clock)
    require_memory(4000 * count, f"checking {count:,} samples", "use fewer starts or times")
    task = new_task(flow, STREAMLINE)
    path = trace_along(flow, task, positions, clock, [*"xyz", "axes", *SHEARS])
    residuals = _gradient_residuals(flow, path) | _route_residuals(flow, path)
    variables = {name: (("line", "time"), values) for name, values in residuals.items()}
    data = xr.Dataset(variables, {"time": clock}).assign(status=path["status"])
    return FrameCheck(labelled(data, "frames", {"threshold": threshold} | flow.provenance))
