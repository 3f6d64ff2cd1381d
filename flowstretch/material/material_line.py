"""`material_line`."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import ResolutionWarning, TracingWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.metadata import labelled
from flowstretch.common.progress import progress_bar, share_of
from flowstretch.flows.flow import Flow, require_flow
from flowstretch.material import size
from flowstretch.material.nodes import Request, trace_nodes
from flowstretch.material.polyline import Polyline, enclosed_area
from flowstretch.material.refinement import OWN_SCALE, refine
from flowstretch.material.result import MaterialLine
from flowstretch.material.seeds import first_labels, first_spacing
from flowstretch.material.shapes import Shape, draw_shapes

_MOST_REDRAWINGS = 4  # for the area; each has twice the points of the last or more
_SMALLEST_AREA = 1e-4  # of the squared length. A figure of eight has none to keep a share of


def _area_error(line: Polyline, shape: Shape) -> float:
    """Relative to the initial area; zero for a line that is open, or no longer whole."""
    if not line.is_closed or shape.lost_share or np.isnan(shape.points).any():
        return 0.0
    area = enclosed_area(line.vertices)
    return abs(enclosed_area(shape.points) - area) / max(abs(area), _SMALLEST_AREA * line.length**2)


def _first_nodes(request: Request) -> Array:
    labels = first_labels(request)
    size.require_room_for_nodes(request, len(labels))
    return trace_nodes(request, labels, np.full(len(labels), np.inf))


def _carried(request: Request, bar: Any) -> list[Shape]:
    """The line at each time of the request."""
    size.require_room_for_nodes(request, request.line.length / first_spacing(request))
    size.check_by_pilot(request)
    for trial in size.trials(request):
        size.check_by_pins(request, _first_nodes(trial), request.times / trial.times)
    nodes = _first_nodes(request)
    size.check_by_pins(request, nodes, 1.0)
    bar.update(0.1)

    error = np.full(len(request.times), request.tolerance * request.scale)
    resolved = refine(request, nodes, error, share_of(bar, 0.7))
    shapes = draw_shapes(request, resolved, share_of(bar, 0.2))

    # A filament is thinner than the error of its sides, so its area needs them drawn more finely.
    for _ in range(_MOST_REDRAWINGS):
        misses = np.array([_area_error(request.line, each) for each in shapes]) / request.tolerance
        if not (again := np.flatnonzero(misses > 1)).size:
            break
        error = np.minimum(error, [request.tolerance * each.length * OWN_SCALE for each in shapes])
        error[again] /= np.clip(2 * misses[again], 4, 64)
        part, quiet = request._replace(times=request.times[again]), share_of(bar, 0)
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
        areas = [np.nan if each.lost_share else abs(enclosed_area(each.points)) for each in shapes]
        variables["area"] = "time", areas
    counts = [len(each.points) for each in shapes]
    variables["point_count"] = "time", counts, {"sample_dimension": "point"}  # CF's ragged array
    for axis, name in enumerate("xy"):
        variables[name] = "point", np.concatenate([each.points[:, axis] for each in shapes])
        variables[f"initial_{name}"] = "vertex", line.vertices[:, axis]
    return xr.Dataset(variables, {"time": times.copy()})


def _warn_of_doubts(
    flow: Flow, line: Polyline, shapes: dict[float, Shape], tolerance: float
) -> None:
    def first_time(test: Any) -> float | None:
        return min((time for time in shapes if test(shapes[time])), key=abs, default=None)

    if (
        time := first_time(lambda each: each.lost_share or np.isnan(each.points).any())
    ) is not None:
        warn(
            f"part of the line is outside the data at t = {time:g}, and up to "
            f"{max(each.lost_share for each in shapes.values()):.3%} of it in all; its length "
            "and shape are those of the rest. See `lost_share`",
            TracingWarning,
        )
    if (time := first_time(lambda each: each.stuck_share > tolerance)) is not None:
        warn(
            f"{shapes[time].stuck_share:.2%} of the line has run into solids by t = {time:g}, and "
            "stays there; the walls are only as tight as the data",
            TracingWarning,
        )
    if (time := first_time(lambda each: 2 * each.pin_error > tolerance * each.length)) is not None:
        warn(
            f"at t = {time:g}, rounding limits the length to about ±{2 * shapes[time].pin_error:.1g}, "
            "since the line is that near a stagnation point",
            ResolutionWarning,
        )
    if (time := first_time(lambda each: _area_error(line, each) > tolerance)) is not None:
        warn(
            f"at t = {time:g}, the curve is too thin for its points to give its area, which they "
            f"miss by {_area_error(line, shapes[time]):.2%}",
            ResolutionWarning,
        )
    if flow._is_darcy and (time := first_time(lambda each: each.pin_error > 0)) is not None:
        warn(
            f"by t = {time:g}, the line is pinned at a saddle, which a Darcy flow has only where its "
            "grid is too coarse for the slowest zones; the length is too high from then on",
            ResolutionWarning,
        )


def material_line(
    flow: Flow, points: ArrayLike, times: ArrayLike, *, tolerance: float = 1e-3
) -> MaterialLine:
    """Carry a line of fluid with the flow, and give its length and shape.

    A saddle or a solid pins the line, which then trails two strands along the separatrices. They
    come from too little of the line for any sample of strips to find, and are followed here.

    Parameters
    ----------
    flow : Flow
    points : (n, 2) array
        The vertices of the line at t = 0, which is straight between them. For a closed curve,
        repeat the first at the end.
    times : float or (m,) array
        In the flow's unit. Negative values carry the line backward.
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
    """
    require_flow(flow)
    line, clock = Polyline(points), arguments.series("times", times)
    tolerance = arguments.between("tolerance", tolerance, 1e-7, 0.1)
    sides = {1.0: np.unique(clock[clock >= 0]), -1.0: np.unique(-clock[clock < 0])}
    requests = [Request(flow, line, t, way, tolerance) for way, t in sides.items() if t.size]
    if np.isnan(flow._kinematics(*line.at(np.linspace(0, line.length, 4096)).T).psi).all():
        raise ValueError(f"points lie outside the fluid; the flow's bounds are {flow.bounds}")

    shapes: dict[float, Shape] = {}
    with progress_bar("material line", len(requests)) as bar:
        for request in requests:
            shapes |= zip(request.direction * request.times, _carried(request, bar), strict=True)
    _warn_of_doubts(flow, line, shapes, tolerance)
    data = _dataset(line, clock, [shapes[time] for time in clock])
    attrs = {"tolerance": tolerance, "initial_length": line.length} | flow._provenance
    return MaterialLine(labelled(data, "material_line", attrs))
