"""The short traced pieces of streamline that the segment walk is made of."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array
from flowstretch.common.reservoir import Reservoir
from flowstretch.flows.flow import Flow
from flowstretch.flows.region import Region, wrapped
from flowstretch.kernels.segment_steps import DISTANCE, INTEGRAL, LOG_SPEED, TIME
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


class Pieces(NamedTuple):
    """Pieces of one length. Each holds a point that was drawn evenly over the open area.

    That favors slow pieces, which are rare but carry the mean. One is drawn in proportion to its
    duration, so weights of 1/duration give the flux-weighted pieces that a line passes through.
    """

    nodes: Array  # (piece, node, column), with the columns of `segment_steps`
    shear: Array  # (piece, end): at the start and at the end
    points: Array  # (piece, xy)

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


def _default_length(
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
    return Pieces(nodes[kept], local.shear[kept][:, [0, -1]], points[whole][kept])


class PieceSampler:
    """Takes flows one at a time, and keeps up to `count` pieces of them all."""

    def __init__(self, count: int, length: float | None = None) -> None:
        self._kept, self.length = Reservoir[Pieces](count), length

    def fit_length(
        self, flow: Flow, region: Region, correlation_length: float, rng: np.random.Generator
    ) -> None:
        self.length = _default_length(flow, region, correlation_length, rng)

    def add(
        self,
        flow: Flow,
        region: Region,
        open_area: float,
        rng: np.random.Generator,
        half_of: Callable[[Array], Array] = np.signbit,
    ) -> None:
        """Trace pieces in one more flow. `half_of` gives the half that each ψ is in."""
        assert self.length is not None
        found = _trace_pieces(flow, region, self._kept.share_for(open_area), self.length, rng)
        halves = half_of(flow.kinematics(*found.points.T).psi)
        points = np.column_stack(
            wrapped(found.points[:, 0], found.points[:, 1], flow.domain.period)
        )
        self._kept.add(found._replace(points=points), halves, open_area)

    def part(self, half: int | None) -> tuple[Pieces, Array]:
        """The pieces in one half of each field, or else all of them; and their fields."""
        if self._kept.is_empty:
            raise InsufficientData(f"no line has room for a piece of length {self.length:.3g}")
        pieces, fields = self._kept.part(half)
        if len(fields) < FEWEST_PIECES:
            raise InsufficientData(
                f"only {len(fields)} pieces of length {self.length:.3g} fit into the flow"
            )
        return pieces, fields
