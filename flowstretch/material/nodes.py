"""Nodes: the traced points of a material line. A `label` is a distance along it at t = 0."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.flow.flow import Flow
from flowstretch.flow.kinematics import continued, onto_contour, unmasked
from flowstretch.kernels import workspace
from flowstretch.kernels.state import OTHER_CLOCK, POSITION, WITH_CURVATURE
from flowstretch.kernels.workspace import Task
from flowstretch.tracing.driver import ends_held, new_task, stall_flux, trace_states

_CLOSING_GAP = 1e-9  # of the length: ends this near each other are one point

# A node is PINNED at a stagnation point, STUCK where it ran into a solid, or LOST from the data.
MOVING, PINNED, STUCK, LOST = range(4)

NODE: np.dtype = np.dtype(
    [
        ("label", "f8"),
        ("state", "i1"),
        ("ended", "f8"),  # when it stopped moving
        ("position", "f8", 2),  # of a node that has stopped, where it did
        ("velocity", "f8", 2),
        ("initial_velocity", "f8", 2),
        ("distance", "f8"),  # traveled
        ("shear", "f8"),  # V₀² ∫σ/V² dt
        ("curvature", "f8"),  # V₀ ∫κ dt
    ]
)
_NODE_WITH_HISTORY = np.dtype([*NODE.descr, ("history", "f8", 3)])  # the entries 11, 12 and 22

# The tracer's tolerance is for one step, and its errors add up over thousands of them.
_TRACER_MARGIN = 3e-3
_STRIP_TOLERANCE = 1e-8  # the tracer's, since a lamella can be far thinner than an eddy
_STRIDE = 0.1  # in cells. With longer steps, some nodes jump the corner of a gap and others do not
_NO_STEP_LIMIT = 2**62  # steps; the request's size has been checked already


def enclosed_area(points: Array) -> float:
    """The area of a closed polyline, positive if it runs anticlockwise."""
    x, y = (points - points[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


class Polyline:
    def __init__(self, points: ArrayLike) -> None:
        given = arguments.finite_array("points", points)
        if given.ndim != 2 or given.shape[1] != 2 or len(given) < 2:
            raise ValueError(f"points must have shape (n, 2), with n ≥ 2, not {given.shape}")
        labels = np.append(0, np.cumsum(np.hypot(*np.diff(given, axis=0).T)))
        self.labels, kept = np.unique(labels, return_index=True)
        if len(kept) < 2:
            raise ValueError("points are all the same, so the line has no length")
        self.vertices, self.length = given[kept], float(labels[-1])
        edges = np.diff(self.vertices, axis=0)
        self._directions = edges / np.hypot(*edges.T)[:, None]
        self.is_closed = bool(np.hypot(*(given[-1] - given[0])) <= _CLOSING_GAP * self.length)
        # Labels nearer to each other than this give the same position.
        self.resolution = 16 * np.finfo(float).eps * (self.length + np.abs(given).max())

    def _edge(self, labels: Array) -> Array:
        return np.minimum(np.searchsorted(self.labels, labels, "right"), len(self.labels) - 1) - 1

    def even_labels(self, count: int) -> Array:
        """Return the middles of this many equal parts."""
        return (np.arange(count) + 0.5) / count * self.length

    def at(self, labels: Array) -> Array:
        edge = self._edge(labels)
        return self.vertices[edge] + (labels - self.labels[edge])[:, None] * self._directions[edge]

    def direction(self, first: Array, last: Array) -> Array:
        """The unit vector from `first` to `last`, which are labels on one edge."""
        return self._directions[self._edge((first + last) / 2)]

    def subdivided(self, spacing: float) -> Array:
        """The labels of the vertices, and of points between them at most `spacing` apart."""
        steps = np.append(0, np.cumsum(np.ceil(np.diff(self.labels) / spacing)))
        return np.interp(np.arange(steps[-1] + 1), steps, self.labels)


@dataclass(frozen=True)
class Request:
    """A line to carry one way in time. Backward is forward in the reversed flow."""

    flow: Flow
    line: Polyline
    times: Array  # ascending, from 0 up
    direction: float
    tolerance: float
    with_history: bool = False  # of ∫F′ᵀF′ dt, for a strip that diffuses

    @property
    def scale(self) -> float:
        return self.flow.scales.eddy_size

    def task(self, *, by_distance: bool = False) -> Task:
        accuracy = (
            _TRACER_MARGIN * self.tolerance * min(1, self.line.length / self.flow.scales.length)
        )
        accuracy = _STRIP_TOLERANCE if self.with_history else float(np.clip(accuracy, 1e-13, 1e-5))
        task = new_task(
            self.flow,
            by_distance=by_distance,
            direction=self.direction,
            tolerance=accuracy,
            max_steps=_NO_STEP_LIMIT,
        )
        if self.flow.domain.walls.has_gaps and not self.flow.domain.is_cellwise:
            return task._replace(longest_stride=_STRIDE * min(self.flow.domain.cell))
        return task

    @cached_property
    def unmasked_flow(self) -> Flow:
        """The flow without its mask, to retrace paths that are in the data but graze an edge."""
        return Flow(unmasked(self.flow.field), {})

    def at(self, times: Array) -> "Request":
        return replace(self, times=times)

    @cached_property
    def stall_flux(self) -> float:
        return stall_flux(self.flow, self.line.vertices, self.times[-1])


def _last_states(flow: Flow, fates: Array) -> Array:
    pinned = fates["status"] == workspace.STAGNANT
    return np.select([pinned, ends_held(flow, fates)], [PINNED, STUCK], LOST)


def trace_nodes(request: Request, labels: Array, horizons: Array) -> Array:
    """Trace nodes, on (label, time). Each is valid only up to its time in `horizons`."""
    flow, starts = request.flow, request.line.at(labels)
    marks = np.minimum(request.times, horizons[:, None])
    layout = WITH_CURVATURE.with_history() if request.with_history else WITH_CURVATURE
    task = request.task()._replace(layout=layout, stall_flux=request.stall_flux)
    traced = trace_states(flow, task, starts, marks)
    rows, initial = traced.held(), continued(flow.field, starts)
    outside = np.isnan(flow.kinematics(*starts.T).psi)
    if (failed := (traced.fates["status"] == workspace.FAILED) & ~outside).any():
        when = request.direction * traced.fates["clock"][failed].min()
        raise ValueError(
            f"the line's stretching overflows at t = {when:.3g}; ask for earlier times"
        )

    nodes = np.empty(marks.shape, _NODE_WITH_HISTORY if request.with_history else NODE)
    moving = np.isfinite(traced.samples[0]) & (traced.fates["steps"] > 0)[:, None]
    moving |= (traced.fates["status"] == workspace.OK)[:, None]
    nodes["state"] = np.where(moving, MOVING, _last_states(flow, traced.fates)[:, None])
    nodes["label"], nodes["ended"] = labels[:, None], traced.fates["clock"][:, None]
    # The tracer's own mask lies a little inside a smooth wall.
    nodes["state"][outside], nodes["ended"][outside] = LOST, 0
    # Samples between steps are off their contour, perhaps by more than the gap to a separatrix.
    positions = np.moveaxis(rows[POSITION], 0, -1)
    projected = onto_contour(flow.field, positions, initial.psi[:, None])
    near = (
        np.hypot(*np.moveaxis(projected - positions, -1, 0))
        < 100 * task.tolerance * flow.scales.length
    )
    nodes["position"] = np.where((moving & near)[..., None], projected, positions)
    nodes["velocity"] = request.direction * continued(flow.field, nodes["position"]).velocity
    nodes["initial_velocity"] = request.direction * initial.velocity[:, None]
    nodes["distance"] = request.direction * rows[OTHER_CLOCK]
    nodes["shear"], nodes["curvature"] = rows[[layout.shear_integral, layout.curvature_integral]]
    if request.with_history:
        nodes["history"] = np.moveaxis(rows[layout.history :], 0, -1)
    return nodes
