"""`material_line`: the length and shape of a line that the flow carries, and its warnings."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import FlowstretchWarning, ResolutionWarning, TracingWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.metadata import labelled
from flowstretch.common.progress import progress_bar, share_of
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.material.first_nodes import first_nodes
from flowstretch.material.line import MaterialLine
from flowstretch.material.nodes import Polyline, Request, enclosed_area
from flowstretch.material.refinement import OWN_SCALE, refine
from flowstretch.material.shapes import Shape, draw_shapes

# Errors of area are relative to at least this share of the squared length, since the net area of a
# figure of eight is zero.
_SMALLEST_AREA = 1e-4

_MOST_REDRAWINGS = 4  # for the area; each has twice the points of the last or more


def area_error(line: Polyline, shape: Shape) -> float:
    """The error in a closed curve's area, as a share of its initial area.

    It is zero for an open line, and for a curve with a part outside the data.
    """
    if not line.is_closed or not shape.is_whole:
        return 0.0
    area = enclosed_area(line.vertices)
    return abs(enclosed_area(shape.points) - area) / max(abs(area), _SMALLEST_AREA * line.length**2)


def _doubts(
    flow: Flow, line: Polyline, shape: Shape, tolerance: float
) -> Iterator[tuple[str, type[FlowstretchWarning], str]]:
    """The name of each doubt about one shape, its class of warning, and its message."""
    if not shape.is_whole:
        yield (
            "lost",
            TracingWarning,
            (
                f"{100 * shape.lost_share:.3g}% of the line is outside the data, so its length and "
                "shape are those of the rest; `lost_share` has that share at each time"
            ),
        )
    if shape.stuck_share > tolerance:
        yield (
            "stuck",
            TracingWarning,
            (
                f"{shape.stuck_share:.2%} of the line has run into solids, and stays there; "
                "a wall is only as tight as the data"
            ),
        )
    if 2 * shape.pin_error > tolerance * shape.length:
        yield (
            "rounding",
            ResolutionWarning,
            (
                "the line is so near a stagnation point that rounding limits its length to about "
                f"±{2 * shape.pin_error:.1g}"
            ),
        )
    if (miss := area_error(line, shape)) > tolerance:
        yield (
            "area",
            ResolutionWarning,
            f"the curve is too thin for its points, which miss its area by {miss:.2%}",
        )
    if not flow.can_have_saddles and shape.pin_error > 0:
        yield (
            "Darcy",
            ResolutionWarning,
            (
                "the line is pinned at a saddle, which a Darcy flow has only where its grid is too "
                "coarse for its slowest zones; the length may be too high from then on"
            ),
        )


def warn_of_doubts(
    flow: Flow, line: Polyline, shapes: dict[float, Shape], tolerance: float
) -> None:
    """Give each warning once, for the first time at which it holds."""
    given = set()
    for time in sorted(shapes, key=abs):
        for name, category, message in _doubts(flow, line, shapes[time], tolerance):
            if name not in given:
                given.add(name)
                warn(f"at t = {time:g}, {message}", category)


def _carried(request: Request, bar: Any) -> list[Shape]:
    """Return the shape of the line at each time of the request."""
    nodes = first_nodes(request)
    bar.update(0.1)

    error = np.full(len(request.times), request.tolerance * request.scale)
    resolved = refine(request, nodes, error, share_of(bar, 0.7))
    shapes = draw_shapes(request, resolved, share_of(bar, 0.2))

    # A filament is thinner than the error of its sides, so its area needs them drawn more finely.
    for _ in range(_MOST_REDRAWINGS):
        misses = np.array([area_error(request.line, each) for each in shapes]) / request.tolerance
        if not (again := np.flatnonzero(misses > 1)).size:
            break
        error = np.minimum(error, [request.tolerance * each.length * OWN_SCALE for each in shapes])
        error[again] /= np.clip(2 * misses[again], 4, 64)
        part, quiet = request.at(request.times[again]), share_of(bar, 0)
        redrawn = draw_shapes(part, refine(part, nodes[:, again], error[again], quiet), quiet)
        for time, shape in zip(again, redrawn, strict=True):
            shapes[time] = shape
    return shapes


def _dataset(line: Polyline, times: Array, shapes: list[Shape]) -> xr.Dataset:
    variables: dict[str, Any] = {
        name: ("time", [getattr(each, name) for each in shapes])
        for name in ("length", "lost_share", "stuck_share")
    }
    if line.is_closed:
        areas = [abs(enclosed_area(each.points)) if each.is_whole else np.nan for each in shapes]
        variables["area"] = "time", areas
    counts = [len(each.points) for each in shapes]
    variables["point_count"] = "time", counts, {"sample_dimension": "point"}  # CF's ragged array
    for axis, name in enumerate("xy"):
        variables[name] = "point", np.concatenate([each.points[:, axis] for each in shapes])
        variables[f"initial_{name}"] = "vertex", line.vertices[:, axis]
    return xr.Dataset(variables, {"time": times.copy()})


def material_line(
    flow: Flow, points: ArrayLike, times: ArrayLike, *, tolerance: float = 1e-3
) -> MaterialLine:
    """Carry a line of fluid with the flow, and give its length and shape.

    A saddle or a solid pins the line, which then trails two strands along the separatrices. They
    come from too little of the line for any sample of strips to find, and are followed here.

    Parameters
    ----------
    flow : Flow
        The flow that carries the line.
    points : (n, 2) array
        The vertices of the line at t = 0, which is straight between them. For a closed curve,
        repeat the first at the end.
    times : float or (m,) array
        When to give the line, in the flow's unit. Negative values carry it backward.
    tolerance : float
        From 1e-7 to 0.1. It bounds the relative error of the length, and of the area of a closed
        curve. The shape is good to a few times this share of the flow's length scale.

    Returns
    -------
    MaterialLine

    Warns
    -----
    TracingWarning
        If part of the line leaves the domain or enters a gap, or more than `tolerance` of it runs
        into solids.
    ResolutionWarning
        If the tolerance cannot be met.

    Raises
    ------
    MemoryError
        If the shapes would not fit in memory.

    Examples
    --------
    >>> line = fs.material_line(fs.shear_flow(), [(0, 1), (0, 2)], [0, 1, 2])
    >>> print(line.length.values.round(2))  # √(1 + t²)
    [1.   1.41 2.24]
    """
    require_flow(flow)
    line, clock = Polyline(points), arguments.series("times", times)
    tolerance = arguments.between("tolerance", tolerance, 1e-7, 0.1)
    sides = {1.0: np.unique(clock[clock >= 0]), -1.0: np.unique(-clock[clock < 0])}
    requests = [Request(flow, line, t, way, tolerance) for way, t in sides.items() if t.size]

    shapes: dict[float, Shape] = {}
    with progress_bar("material line", len(requests)) as bar:
        for request in requests:
            shapes |= zip(request.direction * request.times, _carried(request, bar), strict=True)
    warn_of_doubts(flow, line, shapes, tolerance)
    data = _dataset(line, clock, [shapes[time] for time in clock])
    attrs = {"tolerance": tolerance, "initial_length": line.length} | flow.provenance
    return MaterialLine(labelled(data, "material_line", attrs))
