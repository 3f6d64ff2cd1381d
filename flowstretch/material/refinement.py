"""Adds nodes to a material line until it is known well enough between every two of them.

It is known in either of two forms. A *chord* is short and nearly straight, with a tangent from F
at each end. A *strand* lies along the streamlines of its two nodes, which all but coincide; it may
be of any length, and that length is the difference of the distances that they traveled.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.material.nodes import LOST, MOVING, PINNED, STUCK, Request, trace_nodes

SPLIT, CHORD, STRAND, GONE = range(4)

# A chord is within this share of the length that F gives it, so it hides no fold.
_MOST_UNEVENNESS = 0.1
# Limits on a strand, in units of the allowed error of position
_MOST_STRAND_WIDTH = 32  # its width
_MOST_UNEVEN_WIDTH = 8  # its width times its unevenness
_MOST_LENGTH_DOUBT = 1  # the doubt about its length: how far it cuts the corner at a saddle
_LEAST_ASPECT_RATIO = 8  # a strand is at least this many times as long as it is wide

# A short line is drawn as if the flow's length scale were this share of its own length.
OWN_SCALE = 0.1


class Segments(NamedTuple):
    """Pairs of neighboring nodes, each at one time."""

    time: Array  # its index
    first: Array
    last: Array

    def chosen(self, which: Array) -> "Segments":
        return Segments(*(part[which] for part in self))


class Assessment(NamedTuple):
    form: Array
    length: Array  # for a strand, signed: positive if its last node is downstream of its first


def as_complex(vectors: Array) -> Array:
    return np.asarray(vectors[..., 0] + 1j * vectors[..., 1])


class End:
    """One end of each segment: the initial segment as F at that node deforms it.

    Vectors are complex numbers.
    """

    def __init__(self, nodes: Array, initial: Array) -> None:
        self.state, self.position = nodes["state"], as_complex(nodes["position"])
        velocity, before = as_complex(nodes["velocity"]), as_complex(nodes["initial_velocity"])
        start = initial * np.exp(-1j * np.angle(before))  # along and across the flow
        self.flux = np.abs(start.imag * before)
        self.speed = np.abs(velocity)
        ratio = self.speed / np.abs(before)
        self.start, self.ratio = start, ratio
        self.along = ratio * (start.real + nodes["shear"] * start.imag)
        self.width = np.abs(start.imag / ratio)
        self.tangent = (self.along + 1j * start.imag / ratio) * velocity / self.speed
        self.length = np.abs(self.tangent)
        # The head start, and what is gained by taking the inside of the streamline's bends.
        self.lead = start.real + nodes["curvature"] * start.imag
        self.moving = self.state == MOVING


class Geometry:
    """The shape of each segment, as far as its two end nodes show it."""

    @np.errstate(all="ignore")
    def __init__(self, request: Request, segments: Segments) -> None:
        self.request, self.segments = request, segments
        labels = segments.first["label"], segments.last["label"]
        self.span = labels[1] - labels[0]
        initial = self.span * as_complex(request.line.direction(*labels))
        self.ends = a, b = End(segments.first, initial), End(segments.last, initial)
        self.chord = b.position - a.position
        traveled = segments.last["distance"] - segments.first["distance"]
        self.strand = traveled + np.nan_to_num(a.lead + b.lead) / 2
        self.slack = np.abs(np.nan_to_num(a.lead - b.lead))

    def _largest(self, name: str) -> Array:
        """The larger value of an attribute at the two ends. Ends that have stopped count as 0."""
        return np.maximum(*(np.where(end.moving, getattr(end, name), 0) for end in self.ends))

    @property
    def rough_length(self) -> Array:
        """The chord's length, which is never far above the true one; 0 where a node is lost."""
        a, b = self.ends
        return np.where((a.state == LOST) | (b.state == LOST), 0, np.abs(self.chord))

    def _as_chord(self, error: Array) -> tuple[Array, Array]:
        """Whether each is a chord, and its length as the cubic with its two tangents."""
        (a, b), size = self.ends, np.abs(self.chord)
        first, last = np.angle(a.tangent / self.chord), np.angle(b.tangent / self.chord)
        bow = (2 * first**2 + 2 * last**2 - first * last) / 30
        straight = (bow <= self.request.tolerance / 2) & (size * np.hypot(first, last) <= 5 * error)
        even = np.abs(a.length + b.length - 2 * size) <= 2 * _MOST_UNEVENNESS * size
        even &= np.abs(a.length - b.length) <= size
        fits = a.moving & b.moving & straight & even
        return fits, size * np.where(fits, 1 + bow, 1)

    def _is_speck(self, error: Array) -> Array:
        """Return a mask of the segments that are too short to matter, such as a fold's tip."""
        (a, b), cell = self.ends, min(self.request.flow.domain.cell)
        # The chord alone is not enough: a node may have gone around a loop, and be back.
        size = np.maximum(np.abs(self.chord), np.abs(self.strand) - self.slack)
        # A wall is only known to a cell.
        on_wall = (a.state == STUCK) & (b.state == STUCK) & (size <= cell)
        return on_wall | (np.maximum(size, self._largest("length")) <= error)

    def _is_strand(self, error: Array) -> Array:
        (a, b), width = self.ends, self._largest("width")
        # Two nodes that have both stopped have no width, but must be on the same streamline.
        width = np.maximum(width, np.fmax(a.flux, b.flux) / self.request.flow.scales.speed)
        stretch = np.array(
            [np.where(end.moving, end.along / self.strand, np.nan) for end in (a, b)]
        )
        unfolded = ~(stretch <= 0).any(axis=0)
        # It drifts evenly from one streamline to the other, unless it is unevenly stretched.
        uneven = np.fmin(np.abs(stretch - 1).max(axis=0), 1)
        thin = (width * uneven <= _MOST_UNEVEN_WIDTH * error) & (
            width <= _MOST_STRAND_WIDTH * error
        )
        thin &= (a.moving & b.moving) | (width <= error / 2)  # it is drawn on one streamline alone
        slender = np.abs(self.strand) >= _LEAST_ASPECT_RATIO * width
        return unfolded & thin & slender & (self.slack <= _MOST_LENGTH_DOUBT * error)

    def _is_gone(self, error: Array) -> Array:
        """Whether nothing that matters is left of a segment with a lost end."""
        (a, b), (_, first, last) = self.ends, self.segments
        at_the_edge = (a.moving | b.moving) & (self._largest("length") <= error)
        # Between two lost nodes, a fold may lag behind, or a part may have missed the gap.
        length = np.nan_to_num(np.fmax(a.length, b.length))
        lag = np.nan_to_num(np.fmax(a.length / a.speed, b.length / b.speed))
        since = self.request.times[self.segments.time] - np.maximum(first["ended"], last["ended"])
        together = np.abs(self.chord) <= 2 * np.maximum(length, self.span)
        settled = (together & (since >= lag)) | ~(np.fmax(a.width, b.width) > error)
        outside = (first["ended"] == 0) & (last["ended"] == 0)
        return at_the_edge | ((a.state == LOST) & (b.state == LOST) & (settled | outside))

    @np.errstate(all="ignore")
    def assess(self, error: Array) -> Assessment:
        """Decide the form and the length of each segment.

        `error` is how far each segment's drawn shape may lie from the true one.
        """
        a, b = self.ends
        lost = (a.state == LOST) | (b.state == LOST)
        held = [(end.state == PINNED) | (end.state == STUCK) for end in self.ends]
        # A strand from a held node runs up to where its other node left the data.
        runs_out = np.where(self.strand > 0, held[0], held[1])
        never_moved = (self.segments.first["distance"] == 0) & (self.segments.last["distance"] == 0)
        finest = self.span <= self.request.line.resolution
        is_chord, length = self._as_chord(error)
        is_strand = self._is_strand(error) | (finest & (np.abs(self.strand) > error))
        form = np.select(
            [
                ~lost & (is_chord | self._is_speck(error)),
                is_strand & ~never_moved & (~lost | runs_out),
                lost & (finest | self._is_gone(error)),
                ~lost & (finest | (never_moved & is_strand & held[0] & held[1])),
            ],
            [CHORD, STRAND, GONE, CHORD],
            SPLIT,
        )
        return Assessment(form, np.where(form == STRAND, self.strand, length))


class Resolved(NamedTuple):
    """The segments of the line at all times, in order of time and then along the line."""

    segments: Segments
    form: Array
    length: Array
    error: Array  # how far the shape of each may lie from the true one


def _joined(parts: list[Segments]) -> Segments:
    return Segments(*map(np.concatenate, zip(*parts, strict=True)))


def middle_nodes(request: Request, segments: Segments) -> Array:
    """Trace the node in the middle of each segment.

    One node serves all the times at which a segment needs it, and is traced no further.
    """
    time, first, last = segments
    labels, node = np.unique((first["label"] + last["label"]) / 2, return_inverse=True)
    horizons = np.zeros(len(labels))
    np.maximum.at(horizons, node, request.times[time])
    return trace_nodes(request, labels, horizons)[node, time]


def _halved(request: Request, segments: Segments) -> Segments:
    (time, first, last), middle = segments, middle_nodes(request, segments)
    return _joined([Segments(time, first, middle), Segments(time, middle, last)])


def refine(
    request: Request,
    nodes: Array,
    largest_error: Array,
    bar: Any,
    is_too_coarse: Callable[[Geometry, Array], Array] | None = None,
) -> Resolved:
    """Halve the segments between `nodes`, on (label, time), until each is known well enough.

    `bar` advances by 1 in all.

    `is_too_coarse` takes segments and their forms, and marks more of them to be split.
    """
    count = len(request.times)
    time = np.tile(np.arange(count), len(nodes) - 1)
    pending = Segments(time, nodes[:-1].ravel(), nodes[1:].ravel())
    done, known_length = [], np.zeros(count)
    while len(pending.time):
        geometry = Geometry(request, pending)
        total = known_length + np.bincount(pending.time, geometry.rough_length, count)
        total[total == 0] = request.line.length
        error = np.minimum(largest_error, request.tolerance * total * OWN_SCALE)[pending.time]
        form, length = geometry.assess(error)
        known = form != SPLIT
        if is_too_coarse is not None:
            known &= ~is_too_coarse(geometry, form)
        done.append(Resolved(pending.chosen(known), form[known], length[known], error[known]))
        known_length += np.bincount(pending.time[known], geometry.rough_length[known], count)
        bar.update(geometry.span[known].sum() / (count * request.line.length))
        if known.all():
            break
        pending = _halved(request, pending.chosen(~known))

    parts, *columns = zip(*done, strict=True)
    segments = _joined(list(parts))
    order = np.lexsort([segments.first["label"], segments.time])
    return Resolved(segments.chosen(order), *(np.concatenate(each)[order] for each in columns))
