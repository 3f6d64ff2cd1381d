"""Draws the strands of a material line.

A strand lies between two streamlines: that of its upstream node, traced forward, and that of its
downstream node, traced back. Its points are weighted means of the two. That costs as much as
tracing one line for the strand's length, however long the strand took to form.
"""

from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.state import POSITION
from flowstretch.material.nodes import MOVING, Request
from flowstretch.material.segments import Segments
from flowstretch.tracing.driver import trace_states

# A straight piece spans nearly all of its length. One that laps an eddy can look straight too.
_LEAST_SPANNED_SHARE = 0.9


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
