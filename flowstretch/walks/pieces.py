"""The short traced pieces that the segment walk is made of, and which may follow which.

A piece is followed by those that begin as it ends, in speed V and in σ/V.

The pieces are sorted into classes by the speed at their start, and each class into cells by σ/V.
An end finds its class and its cell by its *rank* among the ends, and not by its value. As much
weight then enters a cell as leaves it, so the walk keeps the flow's p_v however far it goes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array
from flowstretch.common.reservoir import Reservoir, share_of_draws
from flowstretch.flow.flow import Flow
from flowstretch.flow.region import Region, wrapped
from flowstretch.kernels.segment_steps import DISTANCE, INTEGRAL, LOG_SPEED, STEP, TIME, Library
from flowstretch.kernels.state import OTHER_CLOCK, POSITION, STREAMLINE
from flowstretch.tracing.driver import sampling_task, trace_states
from flowstretch.tracing.inject import draw_open

# In λ_c. A join loses what the state at its two sides does not show, so joins should be rare; but
# the longer the pieces, the fewer different ones a field holds.
_PIECE_LENGTH = 4
_NODES_PER_PIECE = 24
FEWEST_PIECES = 64
_LEAST_FITTING_SHARE = 0.5  # of the pieces, in a domain that ends
_PILOT_PIECES = 256

_PIECES_PER_CELL = 32  # fewer would match better, but let a walker fall into a loop
_CLASSES_PER_CELL = 2  # speed matters more, so there are this many times more classes of it


class Pieces(NamedTuple):
    """Pieces of one length. Each holds a point that was drawn evenly over the open area.

    That favors slow pieces, which are rare but carry the mean. One is drawn in proportion to its
    duration, so weights of 1/duration give the flux-weighted pieces that a line passes through.
    """

    nodes: Array  # (piece, node, column), with the columns of `segment_steps`
    shear: Array  # (piece, end): at the start and at the end
    points: Array  # (piece, xy)
    progress: Array  # (piece, node): along the mean flow, from the start

    @property
    def duration(self) -> Array:
        return self.nodes[:, -1, TIME].astype(float)


def _starts(flow: Flow, points: Array, length: float, rng: np.random.Generator) -> Array:
    """The start of a piece that holds each point, anywhere along it. NaN if there is no room."""
    back = sampling_task(flow, by_distance=True, direction=-1.0)
    marks = length * rng.random((len(points), 1))
    return trace_states(flow, back, points, marks).samples[POSITION, :, 0].T


def _passing_times(flow: Flow, starts: Array, length: float) -> Array:
    """When each line passes evenly spaced marks, from its start to the end of its piece."""
    task = sampling_task(flow, by_distance=True)
    marks = np.linspace(0, length, _NODES_PER_PIECE // 2)
    return np.asarray(trace_states(flow, task, starts, marks).samples[OTHER_CLOCK])


def _node_times(passing: Array) -> Array:
    """Choose node times that resolve fast stretches, slow spots and a piece's start alike."""
    count, marks = passing.shape
    progress = (passing / passing[:, -1:] + np.linspace(0, 1, marks)) / 2
    wanted = (
        np.linspace(0, 1, _NODES_PER_PIECE) ** 1.3
    )  # a walker's earliest times rest on the first nodes
    rows = 2.0 * np.arange(count)[:, None]  # so that one interpolation serves all the pieces
    return np.interp(wanted + rows, (progress + rows).ravel(), passing.ravel())


def default_length(
    flow: Flow, region: Region, correlation_length: float, rng: np.random.Generator
) -> float:
    """Return the default length of a piece, shortened until half of the pieces have room."""
    length = _PIECE_LENGTH * correlation_length
    points, _ = draw_open(flow, region, _PILOT_PIECES, rng, by_flux=False)
    while length > min(flow.domain.cell):
        passing = _passing_times(flow, _starts(flow, points, length, rng), length)
        if np.isfinite(passing[:, -1]).mean() >= _LEAST_FITTING_SHARE:
            break
        length *= 0.75
    return length


def _trace_pieces(
    flow: Flow, region: Region, count: int, length: float, rng: np.random.Generator
) -> Pieces:
    """Trace `count` pieces, and leave out those that leave the data or come to rest."""
    points, _ = draw_open(flow, region, count, rng, by_flux=False)
    starts = _starts(flow, points, length, rng)
    passing = _passing_times(flow, starts, length)
    if not (whole := np.isfinite(passing[:, -1])).any():
        raise InsufficientData(f"no line has room for a piece of length {length:.3g}")
    times, task = _node_times(passing[whole]), sampling_task(flow)
    states = trace_states(flow, task, starts[whole], times).samples
    local = flow.kinematics(*states[POSITION])
    nodes = np.empty((*times.shape, 4), np.float32)
    nodes[..., TIME], nodes[..., DISTANCE] = times, states[OTHER_CLOCK]
    nodes[..., INTEGRAL] = states[STREAMLINE.shear_integral]
    nodes[..., LOG_SPEED] = np.log(local.speed)
    kept = np.isfinite(nodes).all(axis=(1, 2))
    kept &= (np.diff(nodes[..., TIME]) > 0).all(axis=1)
    along = np.tensordot([math.cos(flow.axis), math.sin(flow.axis)], states[POSITION][:, kept], 1)
    progress = (along - along[:, :1]).astype(np.float32)
    return Pieces(nodes[kept], local.shear[kept][:, [0, -1]], points[whole][kept], progress)


class PieceSample(NamedTuple):
    """Up to `most` pieces of one flow, or of several. The measure of each is its open area."""

    length: float
    most: int
    kept: Reservoir[Pieces] | None = None  # None while no flow has had room for a piece

    def of_flow(
        self,
        flow: Flow,
        region: Region,
        open_area: float,
        rng: np.random.Generator,
        half_of: Callable[[Array], Array] = np.signbit,
    ) -> "PieceSample":
        """Trace the pieces of another flow, to join these. `half_of` gives the half of each ψ."""
        draws = share_of_draws(self.most, open_area, self.kept.measure if self.kept else 0)
        found = _trace_pieces(flow, region, draws, self.length, rng)
        halves = half_of(flow.kinematics(*found.points.T).psi)
        x, y = found.points.T
        found = found._replace(points=np.column_stack(wrapped(x, y, flow.domain.period)))
        return self._replace(kept=Reservoir.of(found, halves, open_area, draws))

    def joined(self, other: "PieceSample") -> "PieceSample":
        if self.kept and other.kept:
            return self._replace(kept=self.kept.joined(other.kept, self.most))
        return self if self.kept else other

    def part(self, half: int | None) -> tuple[Pieces, Array]:
        """The pieces in one half of each field, or else all of them; and their fields."""
        if self.kept is None or not len(self.kept.fields):
            raise InsufficientData(f"no line has room for a piece of length {self.length:.3g}")
        pieces, fields = self.kept.part(half)
        if len(fields) < FEWEST_PIECES:
            raise InsufficientData(
                f"only {len(fields)} pieces of length {self.length:.3g} fit into the flow"
            )
        return pieces, fields


def _ranks(values: Array, classes: Array, weights: Array) -> Array:
    """Each value's class, plus the share of that class's weight that lies below the value."""
    order = np.lexsort((values, classes))
    totals = np.bincount(classes, weights)
    before = np.cumsum(weights[order]) - weights[order] / 2
    ranks = np.empty(len(values))
    ranks[order] = before
    return np.asarray(classes + (ranks - (np.cumsum(totals) - totals)[classes]) / totals[classes])


def joined(pieces: Pieces, weights: Array, length: float) -> Library:
    """Match each piece with the cell of pieces that may follow it, in the kernel's layout."""
    count, log_speed = len(weights), pieces.nodes[:, [0, -1], LOG_SPEED].astype(float)
    turning = pieces.shear / np.exp(log_speed)
    cells = max(1, round(math.sqrt(count / _PIECES_PER_CELL / _CLASSES_PER_CELL)))
    classes = max(1, count // (_PIECES_PER_CELL * cells))

    # Places in the sorted order: each class of starts is a run of them, and so is each cell.
    class_edges = np.linspace(0, count, classes + 1)
    cell_edges = np.linspace(class_edges[:-1], class_edges[1:], cells + 1).T.round().astype(int)
    cell_edges = np.append(cell_edges[:, :-1], count)
    start_class = np.empty(count, int)
    start_class[np.argsort(log_speed[:, 0])] = np.repeat(
        np.arange(classes), np.diff(cell_edges[::cells])
    )
    rows = np.lexsort((turning[:, 0], start_class))
    weight_before = np.append(0, np.cumsum(weights[rows]))

    class_weights = weight_before[cell_edges[::cells]]
    by_speed = _ranks(log_speed[:, 1], np.zeros(count, int), weights) * class_weights[-1]
    end_class = np.searchsorted(class_weights[1:-1], by_speed)
    place = np.interp(_ranks(turning[:, 1], end_class, weights), range(classes + 1), class_weights)
    end_cell = np.searchsorted(weight_before[cell_edges[1:-1]], place)[rows]

    steps = np.empty(count, STEP)
    steps["duration"], steps["unit"] = pieces.duration[rows], np.exp(-2 * log_speed[rows, 0])
    steps["gain"] = steps["unit"] * pieces.nodes[rows, -1, INTEGRAL]
    steps["first"], steps["end"] = cell_edges[end_cell], cell_edges[end_cell + 1]
    return Library(steps, weight_before, rows, np.ascontiguousarray(pieces.nodes), length)
