"""What can be wrong with a material line, and the warnings that say so."""

from collections.abc import Iterator

from flowstretch.common.alerts import FlowstretchWarning, ResolutionWarning, TracingWarning, warn
from flowstretch.flows.flow import Flow
from flowstretch.material.polyline import Polyline, enclosed_area
from flowstretch.material.shapes import Shape

# Errors of area are relative to at least this share of the squared length, since the net area of a
# figure of eight is zero.
_SMALLEST_AREA = 1e-4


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
    if flow.is_darcy and shape.pin_error > 0:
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
