"""The nodes from which a material line starts, and the refusal of one that would be too large.

A separatrix, or a slow spot, draws out a strand from a stretch of the line far too short for any
sampling to find. So a node is put wherever the line has the ψ of one that it may reach.
"""

import math
from collections.abc import Callable

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.flow.kinematics import continued
from flowstretch.flow.region import Region
from flowstretch.flow.stagnation.search import Tiling, search
from flowstretch.flow.stagnation.wall_points import WallOutlines
from flowstretch.material.nodes import MOVING, NODE, PINNED, STUCK, Request, trace_nodes
from flowstretch.material.refinement import Geometry, Segments
from flowstretch.tracing.driver import trace_states

_BYTES_KEPT = 40  # for each point of every shape
_BYTES_DRAWING = 100  # for each point of the shape that is being drawn
_BYTES_PER_NODE = 12 * NODE.itemsize  # for each time, with all that is worked out from it
_PILOT_NODES = 64
_PILOT_TRAVEL = 32  # in length scales
_TRIAL_SHARES = (1 / 256, 1 / 16)  # of the duration
_REMEDY = "ask for earlier or fewer times, a shorter line, or a larger `tolerance`"

_NODES_PER_SCALE = 4  # so that no eddy fits between two nodes
_FEWEST_NODES = 8
_BISECTIONS = 60  # more than the 53 bits of a float
_SCOUT_SAMPLES = 2**20  # at a time
# In stall fluxes. A line this far from a separatrix goes around all that the separatrix encloses.
_FLANK_OFFSET = 100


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


def _first_spacing(request: Request) -> float:
    spacing, domain = request.scale / _NODES_PER_SCALE, request.flow.domain
    if domain.walls.exist or domain.is_cellwise:  # so that no gap or bed fits between two nodes
        spacing = min(spacing, min(domain.cell) / 2)
    return min(spacing, request.line.length / _FEWEST_NODES)


def _roots(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Find by bisection the root in each interval over which `function` changes its sign."""
    at_low = np.sign(function(low))
    for _ in range(_BISECTIONS if low.size else 0):
        middle = (low + high) / 2
        beyond = np.sign(function(middle)) == at_low
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    return low


class _Crossings:
    """Cuts the line into pieces along which ψ is monotonic, to find where it has given values."""

    def __init__(self, request: Request) -> None:
        self._line, self.field = request.line, request.flow.field
        even = request.line.subdivided(_first_spacing(request))
        first, last = even[:-1], even[1:]
        directions = request.line.direction(first, last)
        turns = self._flux(first, directions) * self._flux(last, directions) < 0
        extremes = _roots(lambda at: self._flux(at, directions[turns]), first[turns], last[turns])
        self.labels = np.union1d(even, extremes)
        self.psi = self.psi_at(self.labels)

    def psi_at(self, labels: Array) -> Array:
        return continued(self.field, self._line.at(labels)).psi

    def _flux(self, labels: Array, directions: Array) -> Array:
        local = continued(self.field, self._line.at(labels))
        return np.asarray(local.u * directions[:, 1] - local.v * directions[:, 0])

    def with_psi_of(self, spots: Array, offset: float, reach: float) -> Array:
        """The labels, within `reach` of a spot, at which ψ exceeds that spot's by `offset`."""
        levels = continued(self.field, spots).psi + offset
        order = np.argsort(levels)
        levels, spots = levels[order], spots[order]
        ends = np.sort([self.psi[:-1], self.psi[1:]], axis=0)
        first, last = np.searchsorted(levels, ends[0]), np.searchsorted(levels, ends[1])
        counts = np.where(np.isfinite(ends[1]), last - first, 0)
        piece = np.repeat(np.arange(len(counts)), counts)
        spot = np.arange(len(piece)) - np.repeat(np.cumsum(counts) - counts - first, counts)
        near = np.hypot(*(spots[spot] - self._line.at(self.labels)[piece]).T) <= reach
        # Periodic images and arrays repeat their values of ψ.
        pairs = np.unique(piece[near] + 1j * levels[spot[near]])
        piece = pairs.real.astype(int)
        return _roots(lambda at: self.psi_at(at) - pairs.imag, *self.labels[[piece, piece + 1]])


def _swept_tiles(request: Request, tiling: Tiling, labels: Array) -> tuple[set[complex], float]:
    """The tiles that these nodes pass through, and how far they get from their starts."""
    flow, duration = request.flow, request.times[-1]
    task = request.task()._replace(tolerance=1e-5, stall_flux=request.stall_flux)
    # Even at several times the rms speed, a line skips no tile from one sample to the next.
    samples = math.ceil(8 * flow.scales.speed * duration / tiling.size.min()) + 2
    tiles, reach = set[complex](), 0.0
    for chunk in np.array_split(labels, math.ceil(len(labels) * samples / _SCOUT_SAMPLES)):
        starts = request.line.at(chunk)
        paths = trace_states(flow, task, starts, np.linspace(0, duration, samples)).held()[:2]
        tiles.update(tiling.around(paths.reshape(2, -1).T) @ [1, 1j])
        reach = np.hypot(*(paths - starts.T[..., None])).max(initial=reach)
    return tiles, reach


def _first_labels(request: Request) -> Array:
    """The labels of the first nodes, in order."""
    flow, crossings = request.flow, _Crossings(request)
    tiling, walls = Tiling(flow), WallOutlines(flow)
    if not flow.domain.has_eddies:
        pins = crossings.with_psi_of(
            search(flow, tiling.covering(flow.domain.region)).saddles, 0, math.inf
        )
        return np.union1d(crossings.labels, pins)

    # Lines that skirt a saddle go where no even node does, and may meet more saddles there.
    scouts, searched, reach = crossings.labels, set[complex](), 0.0
    saddles = slow_spots = np.empty((0, 2))
    while scouts.size:
        tiles, farthest = _swept_tiles(request, tiling, scouts)
        fresh = np.sort(np.array(list(tiles - searched), dtype=complex))
        searched, reach = searched | tiles, max(reach, farthest + tiling.size.max() / 2)
        found = search(flow, np.column_stack([fresh.real, fresh.imag]))
        saddles = np.concatenate([saddles, found.saddles])
        slow_spots = np.concatenate([slow_spots, found.slow_spots])
        flank = _FLANK_OFFSET * request.stall_flux
        scouts = np.concatenate(
            [crossings.with_psi_of(found.saddles, side * flank, reach) for side in (-1, 1)]
        )

    corner = request.line.vertices.min(axis=0) - reach
    sides = np.ptp(request.line.vertices, axis=0) + 2 * reach
    on_wall = walls.points_near(Region(tuple(corner), tuple(sides))).on_wall
    spots = np.concatenate([saddles, slow_spots, on_wall])
    return np.union1d(crossings.labels, crossings.with_psi_of(spots, 0, reach))


def _traced(request: Request) -> Array:
    labels = _first_labels(request)
    require_room_for_nodes(request, len(labels))
    return trace_nodes(request, labels, np.full(len(labels), np.inf))


def first_nodes(request: Request) -> Array:
    """Trace the first nodes, on (label, time). A request that is too large is refused early."""
    flow, line = request.flow, request.line
    if np.isnan(flow.kinematics(*line.at(np.linspace(0, line.length, 4096)).T).psi).all():
        raise ValueError(f"points lie outside the fluid; the flow's bounds are {flow.bounds}")
    require_room_for_nodes(request, line.length / _first_spacing(request))
    check_by_pilot(request)
    for trial in trials(request):
        check_by_pins(request, _traced(trial), request.times / trial.times)
    nodes = _traced(request)
    check_by_pins(request, nodes, 1.0)
    return nodes
