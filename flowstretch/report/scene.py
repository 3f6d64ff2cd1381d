"""A piece of the flow with a few lines and strips, kept with a report for its figure."""

import numpy as np
import xarray as xr

from flowstretch.common.metadata import labelled, unit_attrs
from flowstretch.flow.flow import Flow
from flowstretch.flow.region import Region
from flowstretch.kernels.state import CARTESIAN
from flowstretch.tracing.deformation import strip_vector
from flowstretch.tracing.driver import new_task
from flowstretch.tracing.trace import trace_along

_WINDOW = (72, 24)  # in length scales
_PIXELS = 200_000
_LINES = 9
_STRIPS = 14  # on a typical line
_POINTS = 1200  # along each line


def _window(flow: Flow, whole: bool) -> Region:
    region, scales = flow.domain.region, flow.scales
    size = np.multiply(_WINDOW, scales.length)
    size = size[::-1] if abs(scales.mean[1]) > 2 * abs(scales.mean[0]) else size
    if flow.domain.bounded and (whole or max(region.size) < 4 * size.max()):
        return region
    width, height = np.minimum(size, region.size)
    return Region(region.corner, (width, height))


def draw_scene(flow: Flow, *, whole: bool = False, window: Region | None = None) -> xr.Dataset:
    """Sample the speed in a window of the flow, and trace a few lines and strips through it.

    `whole` asks for all of a bounded flow, however large.
    """
    window = window or _window(flow, whole)
    pixel = np.sqrt(np.prod(window.size) / _PIXELS)
    x, y = (
        np.linspace(start, start + side, max(2, round(side / pixel)))
        for start, side in zip(window.corner, window.size, strict=True)
    )
    local = flow.kinematics(*np.meshgrid(x, y))

    if not (local.speed > 0).any():
        raise ValueError("no fluid moves in this part of the flow")

    # Of many candidates, the lines that stay in view the longest, spread over the flux.
    candidates = window.even_points(40 * _LINES)
    task = new_task(flow, by_distance=True, tolerance=1e-5)
    distances = np.linspace(0, 1.5 * max(window.size), _POINTS)

    def in_view(lines: xr.Dataset) -> xr.DataArray:
        inside = (
            (lines["x"] >= x[0])
            & (lines["x"] <= x[-1])
            & (lines["y"] >= y[0])
            & (lines["y"] <= y[-1])
        )
        return inside.cumprod(lines["x"].dims[1]) > 0

    trial = trace_along(flow, task, candidates, distances[::20], ["x", "y"])
    stay = in_view(trial).sum("distance").values / np.where(trial["orbit"] == "closed", 8, 1)
    by_flux = np.argsort(trial["psi"].values)[: int(trial["psi"].count())]
    groups = [group for group in np.array_split(by_flux, _LINES) if group.size]
    starts = candidates[[group[stay[group].argmax()] for group in groups]]
    paths = trace_along(flow, task, starts, distances, ["x", "y", "time"])
    paths = paths[["x", "y", "time"]].where(in_view(paths))

    duration = np.nan_to_num(np.median(paths["time"].max("distance").fillna(0)))
    times = np.arange(3 * _STRIPS) * duration / _STRIPS
    task = new_task(flow, layout=CARTESIAN, tolerance=1e-6)
    marks = trace_along(flow, task, starts, times, ["x", "y", "F"])
    strips = [
        part.where(in_view(marks))
        for part in (marks["x"], marks["y"], *strip_vector(marks, np.pi / 2))
    ]
    variables = {"speed": (("y", "x"), local.speed.astype("f4"))}
    variables |= {f"path_{name}": (("line", "point"), paths[name].values) for name in "xy"}
    for name, values in zip(("x", "y", "dx", "dy"), strips, strict=True):
        variables[f"strip_{name}"] = ("line", "strip"), values.values
    attrs = {**unit_attrs(flow.provenance), "flow_bounds": flow.bounds}
    attrs["flow_cell_size"] = flow.provenance.get("flow_cell_size")
    return labelled(xr.Dataset(variables, {"x": x, "y": y}), "scene", attrs)
