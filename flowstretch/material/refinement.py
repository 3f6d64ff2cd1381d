"""Adds nodes to a material line until it is known between every two of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.material.nodes import Request, trace_nodes
from flowstretch.material.segments import SPLIT, Geometry, Segments

# A short line is drawn as if the flow's length scale were this share of its own length.
OWN_SCALE = 0.1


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
