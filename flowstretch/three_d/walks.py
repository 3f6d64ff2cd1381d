"""The paper's walk and the segment walk, in three dimensions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array
from flowstretch.common.reservoir import chosen_rows
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.kernels.segment_steps import TIME
from flowstretch.kernels.three_d import segment_steps
from flowstretch.kernels.three_d.equations import POSITIONS, STREAMLINE
from flowstretch.theory.exponents import SPEED_POWERS
from flowstretch.three_d.flow import Flow3D
from flowstretch.three_d.parameters import plan_sampling
from flowstretch.three_d.tracing import (
    draw_starts,
    new_task,
    positions_of,
    trace_along,
    withhold_unresolved,
)
from flowstretch.walks.base import new_history, padded_cursor
from flowstretch.walks.levy import LevyWalk
from flowstretch.walks.pieces import FEWEST_PIECES, Pieces
from flowstretch.walks.segment import STEPS_PER_SLICE, SegmentWalk

PIECE_LENGTH = 8  # in λ_c
_NODES_PER_PIECE = 64
_AROUND = 16  # nodes on each side of a join, over which a strip's length is averaged
_MOST_OF_A_BOX = 0.4  # of the way through a bounded one, so that half of the pieces have room
_PIECES_AT_ONCE = 2**13
_TOLERANCE = 1e-4  # far below the noise of the pieces


class LevyWalk3D(LevyWalk):
    """The paper's walk with two shears, ε′₁₂ and ε′₁₃, whose signs are independent.

    A streamtube widens alike in both directions, so F′₂₂ = F′₃₃ = √(V₀/V), and F′₁ⱼ is
    V·√V₀·∫ε′₁ⱼ/V^(5/2) ds. That makes α = 5/2 − α̂. It has no exponential growth.
    """

    _variables, _dimensions = ("speed", "distance", "F"), 3
    _speed_power = SPEED_POWERS[3]

    def _run(self, keys: Array, times: Array, results: dict[str, Array]) -> Iterator[None]:
        # A step's row of the table is as good as a coin, which gives its second sign.
        other = self._table.reshape(-1, 2, 2).copy()
        other[1::2, 1] *= -1
        deformation, speed = results["F"], results["speed"]
        deformation[:], history = 0, new_history(results)
        for column, table in enumerate((self._table, other.ravel()), 1):
            position, first_speed = yield from self._walked(table, keys, times, results, history)
            deformation[..., 0, column] = speed * first_speed**0.5 * self._integral_scale * position
            deformation[..., column, column] = np.sqrt(first_speed / speed)
        deformation[..., 0, 0] = speed / first_speed


def _metrics(blocks: Array) -> Array:
    """Return C at the nodes, from N's lower blocks there and `_AROUND` beyond each end."""
    squares = np.pad(
        np.nan_to_num(blocks.mT @ blocks).cumsum(axis=1), [(0, 0), (1, 0), (0, 0), (0, 0)]
    )
    sums = squares[:, 2 * _AROUND + 1 :] - squares[:, : -2 * _AROUND - 1]
    own = blocks[:, _AROUND:-_AROUND]
    inverses = own[..., ::-1, ::-1].mT * [[1, -1], [-1, 1]]
    metrics = inverses.mT @ sums @ inverses
    sizes = np.sqrt(metrics[..., 0, 0] * metrics[..., 1, 1] - metrics[..., 0, 1] ** 2)
    return np.asarray(metrics / sizes[..., None, None])


def _starts(flow: Flow3D, points: Array, marks: Array, rng: np.random.Generator) -> Array:
    """Return the start of a piece that has each point at one of its nodes."""
    starts, back = np.empty(points.shape), rng.integers(len(marks), size=len(points))
    task = new_task(flow, POSITIONS, by_distance=True, tolerance=_TOLERANCE)
    for node in np.unique(back):
        behind = trace_along(flow, task, points[back == node], -marks[[node]], "xyz")
        starts[back == node] = positions_of(behind)[:, 0]
    return starts


def _some_pieces(flow: Flow3D, points: Array, length: float, rng: np.random.Generator) -> Pieces:
    box, own = flow.box, slice(_AROUND, -_AROUND)
    marks = length * np.arange(-_AROUND, _NODES_PER_PIECE + _AROUND) / (_NODES_PER_PIECE - 1)
    velocity, gradient = flow.kinematics(starts := _starts(flow, points, marks[own], rng))
    toward = ((gradient + gradient.mT) @ velocity[..., None])[..., 0]
    toward += (
        1e-9 * box.speed**2 / box.length * rng.normal(size=points.shape)
    )  # if there is no shear
    task = new_task(flow, STREAMLINE, by_distance=True, tolerance=_TOLERANCE)
    names = *"xyz", "time", "speed", "shear_12", "shear_13", "F"
    lines = trace_along(flow, task, starts, marks, names, toward=toward)
    blocks = lines["F"].values[..., 1:, 1:] * np.sqrt(lines["F"].values[..., :1, :1])
    lines, metrics = lines.isel(distance=own), _metrics(blocks)
    row, shear = lines["F"].values[..., 0, :], (lines["shear_12"] + 1j * lines["shear_13"]).values
    columns = [lines["time"], 0 * row[..., 0] + marks[own], row[..., 1] / row[..., 0]]
    columns += [np.log(lines["speed"]), row[..., 2] / row[..., 0]]
    columns += [np.log(blocks[:, own, 0, 0]), blocks[:, own, 0, 1], np.angle(shear)]
    nodes = np.stack([*columns, metrics[..., 0, 0], metrics[..., 0, 1]], -1, dtype=np.float32)
    along = positions_of(lines) @ box.direction
    pieces = Pieces(nodes, np.abs(shear[:, [0, -1]]), points, (along - along[:, :1]).astype("f4"))
    is_whole = np.isfinite(nodes).all(axis=(1, 2)) & (np.diff(nodes[..., TIME]) > 0).all(axis=1)
    return chosen_rows(pieces, np.flatnonzero(is_whole))


@np.errstate(invalid="ignore")
def trace_pieces(flow: Flow3D, count: int, length: float, rng: np.random.Generator) -> Pieces:
    """Trace pieces that each hold an evenly drawn point, and keep those that have room."""
    points = draw_starts(flow, flow.box.low, flow.box.size, count, False, rng)
    groups = np.array_split(points, 1 + count // _PIECES_AT_ONCE)
    parts = [_some_pieces(flow, each, length, rng) for each in groups]
    return Pieces(*map(np.concatenate, zip(*parts, strict=True)))


def piece_length(flow: Flow3D, correlation_length: float) -> float:
    return min(PIECE_LENGTH * correlation_length, _MOST_OF_A_BOX * flow.box.reach)


def require_enough(pieces: Pieces, length: float) -> Pieces:
    if (count := len(pieces.nodes)) < FEWEST_PIECES:
        raise InsufficientData(f"only {count} pieces of length {length:.3g} fit into the flow")
    return pieces


class SegmentWalk3D(SegmentWalk):
    """Traced pieces of 3D streamline, joined at random where their speeds and shears match."""

    _dimensions = 3
    _columns = (*SegmentWalk._columns, "second_integral", "log_stretch", "twist", "shear_angle")
    _columns += "metric", "metric_twist"

    @classmethod
    def _of_flow(
        cls, flow: Flow3D, length: float | None, count: int, seed: Seed
    ) -> "SegmentWalk3D":
        rng = stream(seed := resolve_seed(seed), "pieces")
        if length is None:
            length = piece_length(flow, plan_sampling(flow, rng).correlation_length)
        attrs = flow.provenance | {"piece_length": length, "pieces_seed": seed}
        return cls(require_enough(trace_pieces(flow, count, length, rng), length), attrs)

    @property
    def valid_time(self) -> float:
        """The time up to which the pieces support the walk, and a map's volumes resolve them."""
        return min(self._supported_time, float(self._attrs.get("flow_resolved_time", np.inf)))

    def _simulate(self, *given: Any, **settings: Any) -> xr.Dataset:
        walkers = super()._simulate(*given, **settings)
        withhold_unresolved(walkers)
        return walkers

    def _run(self, keys: Array, times: Array, results: dict[str, Array]) -> Iterator[None]:
        cursor, filled = padded_cursor(segment_steps.CURSOR), tuple(results.values())
        while not segment_steps.walk(self._library, keys, times, cursor, filled, STEPS_PER_SLICE):
            yield
        yield
