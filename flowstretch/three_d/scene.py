"""A section of a 3D flow with a few lines before it, kept with a report for its figure."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.metadata import labelled, unit_attrs
from flowstretch.kernels.three_d.equations import POSITIONS
from flowstretch.three_d.box import even_fractions
from flowstretch.three_d.flow import Flow3D
from flowstretch.three_d.tracing import new_task, positions_of, trace_along

_WINDOW = 30, 14, 14  # in the flow's lengths, along it and across
_PIXELS = 400  # along the longer side of the section
_LINES = 24
_POINTS = 400  # along each line


def draw_scene(flow: Flow3D, bounds: ArrayLike | None = None) -> xr.Dataset:
    """Sample the speed on a window's far side, at its largest y, and trace lines through it."""
    box, low = flow.box, np.array(flow.bounds[::2])
    size = np.minimum(box.size, np.roll(_WINDOW, box.main_axis) * box.lengths)
    if bounds is not None:
        ends = arguments.finite_array("bounds", bounds)
        if ends.shape != (6,) or (ends[::2] >= ends[1::2]).any():
            raise ValueError(f"bounds must be the least and greatest x, y and z, not {bounds!r}")
        low, size = ends[::2], np.diff(ends)[::2]
    x, z = (
        np.linspace(low[i], low[i] + size[i], max(40, round(_PIXELS * size[i] / size[::2].max())))
        for i in (0, 2)
    )
    speed = flow.sample(x, low[1] + size[1], z[:, None])["speed"].values

    fractions = 0.1 + 0.8 * even_fractions(_LINES)
    if box.mean.any():
        fractions[:, box.main_axis] = box.direction[box.main_axis] < 0
    task = new_task(flow, POSITIONS, by_distance=True, tolerance=1e-5)
    distances = np.linspace(0, 1.5 * size.max(), _POINTS)
    lines = trace_along(flow, task, low + size * fractions, distances, [*"xyz", "speed"])
    points = positions_of(lines)
    in_view = (np.abs((points - low) / size - 0.5) < 0.501).all(axis=-1).cumprod(axis=1) > 0
    variables = {"speed": (("z", "x"), speed.astype("f4"))} | {
        f"path_{name}": (("line", "point"), np.where(in_view, lines[name], np.nan).astype("f4"))
        for name in (*"xyz", "speed")
    }
    attrs: dict[str, object] = {**unit_attrs(flow.provenance), "flow_bounds": flow.bounds}
    attrs["flow_cell_size"] = flow.provenance.get("flow_cell_size")
    coords = {"x": x, "y": [low[1], low[1] + size[1]], "z": z}
    return labelled(xr.Dataset(variables, coords), "scene", attrs)
