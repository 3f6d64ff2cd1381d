"""Puts the segments of a material line together: its shape and its length at each time."""

from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flows.kinematics import continued
from flowstretch.material.nodes import LOST, PINNED, STUCK, Request
from flowstretch.material.refinement import Resolved
from flowstretch.material.segments import GONE, STRAND, Segments
from flowstretch.material.size import expected_points, require_room
from flowstretch.material.strand_drawing import draw_strands

_POINTS_AT_ONCE = 2**19


class Shape(NamedTuple):
    points: Array  # with a row of NaN between parts
    length: float
    lost_share: float
    stuck_share: float
    pin_error: float  # the farthest that a pinned node stopped from its stagnation point

    @property
    def is_whole(self) -> bool:
        return not self.lost_share and not np.isnan(self.points).any()


def _share(request: Request, segments: Segments, state: int) -> float:
    """Return the share of the initial length that lies between nodes in this state.

    A segment with only one such node is left out, since it is too short to matter.
    """
    within = (segments.first["state"] == state) & (segments.last["state"] == state)
    spans = segments.last["label"] - segments.first["label"]
    return float(spans[within].sum() / request.line.length)


def _pin_error(request: Request, segments: Segments) -> float:
    nodes = np.concatenate([segments.first, segments.last])
    pinned = nodes[(nodes["state"] == PINNED) & (nodes["distance"] > 0)]
    local = continued(request.flow.field, pinned["position"])
    return float((2 * local.speed / local.strain).max(initial=0))


def _in_order(segments: Segments, inside: tuple[Array, Array, Array]) -> Array:
    """Sort the nodes and the points `inside` the segments along the line.

    `inside` is (segment, fraction, position). A row of NaN marks each break in the line.
    """
    first, last, index = segments.first, segments.last, np.arange(len(segments.time))
    (starts,) = (first["label"] != np.append(np.nan, last["label"][:-1])).nonzero()
    breaks = np.full((len(starts[1:]), 2), np.nan)
    rows = [
        inside,
        (index, np.ones(len(index)), last["position"]),
        (starts, np.zeros(len(starts)), first["position"][starts]),
        (starts[1:], np.full(len(breaks), -1.0), breaks),
    ]
    segment, fraction, points = map(np.concatenate, zip(*rows, strict=True))
    return points[np.lexsort([fraction, segment])]


def _shape(request: Request, whole: Resolved) -> Shape:
    kept = whole.form != GONE
    segments, length, error = whole.segments.chosen(kept), whole.length[kept], whole.error[kept]
    (strands,) = (whole.form[kept] == STRAND).nonzero()
    work = np.cumsum(expected_points(request, np.abs(length[strands]), error[strands]))
    inside = [(np.empty(0, int), np.empty(0), np.empty((0, 2)))]
    for group in np.split(strands, np.flatnonzero(np.diff(work // _POINTS_AT_ONCE)) + 1):
        drawing = draw_strands(request, segments.chosen(group), length[group], error[group])
        inside.append((group[drawing.strand], drawing.fraction, drawing.points))
        length[group] = drawing.length
    segment, fraction, points = map(np.concatenate, zip(*inside, strict=True))
    return Shape(
        _in_order(segments, (segment, fraction, points)),
        float(length.sum()),
        _share(request, whole.segments, LOST),
        _share(request, whole.segments, STUCK),
        _pin_error(request, segments),
    )


def draw_shapes(request: Request, resolved: Resolved, bar: Any) -> list[Shape]:
    """Draw the shape of the line at each time. `bar` advances by 1 in all."""
    strands = resolved.form == STRAND
    points = expected_points(request, np.abs(resolved.length[strands]), resolved.error[strands])
    require_room(request, np.bincount(resolved.segments.time[strands], points, len(request.times)))
    shapes = []
    for time in range(len(request.times)):
        now = resolved.segments.time == time
        columns = (each[now] for each in resolved[1:])
        shapes.append(_shape(request, Resolved(resolved.segments.chosen(now), *columns)))
        bar.update(1 / len(request.times))
    return shapes
