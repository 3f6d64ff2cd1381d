"""Puts the segments of a material line together: its shape, strands and length at each time.

A strand lies between two streamlines: that of its upstream node, traced forward, and that of its
downstream node, traced back. Its points are weighted means of the two. That costs as much as
tracing one line for the strand's length, however long the strand took to form.
"""

from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.kinematics import continued
from flowstretch.kernels.state import POSITION
from flowstretch.material.first_nodes import expected_points, require_room
from flowstretch.material.nodes import LOST, MOVING, PINNED, STUCK, Request
from flowstretch.material.refinement import GONE, STRAND, Resolved, Segments
from flowstretch.tracing.driver import trace_states

# A straight piece spans nearly all of its length. One that laps an eddy can look straight too.
_LEAST_SPANNED_SHARE = 0.9

_POINTS_AT_ONCE = 2**19


class Drawing(NamedTuple):
    """The points inside the strands, in no order; and the length of each strand."""

    strand: Array
    fraction: Array  # of the way from the strand's first node to its last
    points: Array
    length: Array


class _Pieces(NamedTuple):
    """Parts of strands, each with its upstream end first."""

    strand: Array
    fractions: Array  # (piece, end) of the way downstream
    points: Array  # (piece, end, xy)
    sources: Array  # (piece, end, xy) on the streamline of that end's node; NaN if it is of no use
    parent_bow: Array  # how far the piece that this is half of was from straight


def _traced(request: Request, starts: Array, distances: Array, direction: float) -> Array:
    """Return where each line is after its distance; NaN for those that do not get that far."""
    ends, usable = np.full(starts.shape, np.nan), np.isfinite(starts[:, 0])
    task = request.task(by_distance=True)._replace(direction=direction * request.direction)
    traced = trace_states(request.unmasked_flow, task, starts[usable], distances[usable, None])
    ends[usable] = traced.samples[POSITION, :, 0].T
    return ends


def _whole_strands(request: Request, segments: Segments, length: Array) -> _Pieces:
    nodes = np.column_stack([segments.first, segments.last])
    nodes = np.where(length[:, None] > 0, nodes, nodes[:, ::-1])
    sources = nodes["position"].copy()
    sources[nodes["state"][:, 0] != MOVING, 0] = np.nan  # a held node has no way forward
    fractions = np.tile([0.0, 1.0], (len(length), 1))
    bow = length**2 / (2 * request.scale)  # as if it were half of an arc as curved as the flow
    return _Pieces(np.arange(len(length)), fractions, nodes["position"], sources, bow)


def _halves(pieces: _Pieces, middle: Array, forward: Array, back: Array, bow: Array) -> _Pieces:
    def split(ends: Array, end_of_first: Array, start_of_second: Array) -> Array:
        halves = np.concatenate([ends, ends])
        halves[: len(ends), 1], halves[len(ends) :, 0] = end_of_first, start_of_second
        return halves

    fraction = pieces.fractions.mean(axis=1)
    return _Pieces(
        np.tile(pieces.strand, 2),
        split(pieces.fractions, fraction, fraction),
        split(pieces.points, middle, middle),
        split(pieces.sources, back, forward),
        np.tile(bow, 2),
    )


def draw_strands(request: Request, segments: Segments, length: Array, error: Array) -> Drawing:
    """Halve the strands until each piece is straight. `length` is signed, as in `Assessment`."""
    pieces, drawn = _whole_strands(request, segments, length), []
    measured = np.zeros(len(length))
    while True:
        half = np.abs(length[pieces.strand]) * np.ptp(pieces.fractions, axis=1) / 2
        forward, back = (_traced(request, pieces.sources[:, k], half, (-1) ** k) for k in (0, 1))
        weight, (start, end) = pieces.fractions.mean(axis=1), pieces.points.swapaxes(0, 1)
        middle = (1 - weight[:, None]) * forward + weight[:, None] * back
        for fallback in (back, forward, (start + end) / 2):
            middle = np.where(np.isnan(middle), fallback, middle)
        drawn.append(
            (pieces.strand, np.where(length[pieces.strand] > 0, weight, 1 - weight), middle)
        )

        chord, bow = np.hypot(*(end - start).T), np.hypot(*(middle - (start + end) / 2).T)
        # Each half bows a quarter as much, and falls short of its arc by 8/3·(bow/chord)².
        allowed = np.minimum(4 * error[pieces.strand], np.sqrt(0.75 * request.tolerance) * chord)
        # The middle of an S lies on its chord, so the parent has to have been nearly straight too.
        straight = np.maximum(bow, pieces.parent_bow / 8) <= allowed
        halves = np.hypot(*(middle - start).T) + np.hypot(*(end - middle).T)
        straight &= halves >= _LEAST_SPANNED_SHARE * 2 * half
        straight |= half <= error[pieces.strand] / 2
        arcs = halves + (halves - chord) / 3  # Richardson's extrapolation
        measured += np.bincount(pieces.strand[straight], arcs[straight], len(length))
        if straight.all():
            strand, fraction, points = map(np.concatenate, zip(*drawn, strict=True))
            return Drawing(strand, fraction, points, measured)
        bent = _Pieces(*(part[~straight] for part in pieces))
        pieces = _halves(bent, *(each[~straight] for each in (middle, forward, back, bow)))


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
