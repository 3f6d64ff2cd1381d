"""Foresees how large a material line will grow, so that a hopeless request is refused early."""

import math

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.material.nodes import MOVING, NODE, PINNED, STUCK, Request, trace_nodes
from flowstretch.material.segments import Geometry, Segments

_BYTES_KEPT, _BYTES_DRAWING = 40, 100  # for each point: of every shape, and of the one being drawn
_BYTES_PER_NODE = 12 * NODE.itemsize  # for each time, with all that is worked out from it
_PILOT_NODES = 64
_PILOT_TRAVEL = 32  # in length scales
_TRIAL_SHARES = (1 / 256, 1 / 16)  # of the duration
_REMEDY = "ask for earlier or fewer times, a shorter line, or a larger `tolerance`"


def expected_points(request: Request, length: Array, error: Array | float) -> Array:
    """Estimate the points needed to draw this length to this error, if it bends like the flow."""
    return np.asarray(length / np.sqrt(4 * error * request.scale))


def require_room(request: Request, points: Array) -> None:
    """Raise MemoryError if shapes with these numbers of points would not fit in memory."""
    size = _BYTES_KEPT * points.sum() + _BYTES_DRAWING * points.max()
    request_text = (
        f"a material line of about {points.sum():.2g} points, to t = {request.times[-1]:g},"
    )
    require_memory(size, request_text, _REMEDY)


def require_room_for_nodes(request: Request, count: float) -> None:
    times = len(request.times)
    size = _BYTES_PER_NODE * count * times
    require_memory(size, f"a material line of {count:,.0f} nodes at {times:,} times", _REMEDY)


def _require_room_for(request: Request, lengths: Array) -> None:
    require_room(request, expected_points(request, lengths, request.tolerance * request.scale))


def check_by_pilot(request: Request) -> None:
    """Check the memory by tracing a few nodes briefly, and extrapolating the line's growth."""
    flow, line = request.flow, request.line
    if math.isinf(request.scale) or flow.scales.speed == 0:
        return
    # In a bounded flow, wait to see which nodes stay.
    travel = (
        4 * max(flow.domain.region.size) if flow.domain.bounded else _PILOT_TRAVEL * request.scale
    )
    trial = request.at(np.minimum(request.times[-1:], travel / flow.scales.speed))
    edges = np.linspace(0, line.length, _PILOT_NODES + 1)
    nodes = trace_nodes(trial, edges, np.full(len(edges), np.inf))[:, 0]
    end, _ = Geometry(trial, Segments(np.zeros(_PILOT_NODES, int), nodes[:-1], nodes[1:])).ends
    # The median, since one node near a separatrix could have stretched by any amount.
    length = _PILOT_NODES * np.median(np.where(end.state == MOVING, end.length, 0))
    rate = max(length - line.length, 0) / trial.times[0] if trial.times[0] else 0.0
    _require_room_for(request, min(length, line.length) + rate * request.times)


def trials(request: Request) -> list[Request]:
    """Return much shorter requests, which show a long one's strands at a fraction of its cost."""
    flow = request.flow
    if flow.domain.bounded:  # its strands leave, and grow no further
        return []
    durations = request.times[-1] * np.array(_TRIAL_SHARES)
    durations = durations[durations * flow.scales.speed > 2 * _PILOT_TRAVEL * request.scale]
    return [request.at(np.array([each])) for each in durations]


def check_by_pins(request: Request, nodes: Array, growth: Array | float) -> None:
    """Check the memory for the strands between pinned and moving nodes, scaled by `growth`."""
    held = np.isin(nodes["state"], (PINNED, STUCK))
    edge = np.diff(held, axis=0) & (
        (nodes["state"] == MOVING)[1:] | (nodes["state"] == MOVING)[:-1]
    )
    lengths = np.sum(np.abs(np.diff(nodes["distance"], axis=0)), axis=0, where=edge)
    _require_room_for(request, growth * lengths)
