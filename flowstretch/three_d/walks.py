"""The paper's walk and the segment walk, in three dimensions."""

from collections.abc import Iterator

import numpy as np

from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.kernels.segment_steps import DISTANCE, INTEGRAL, LOG_SPEED, TIME
from flowstretch.kernels.three_d import segment_steps
from flowstretch.kernels.three_d.equations import POSITIONS, STREAMLINE
from flowstretch.theory.exponents import SPEED_POWERS
from flowstretch.three_d.flow import Flow3D
from flowstretch.three_d.parameters import plan_sampling
from flowstretch.three_d.tracing import draw_starts, new_task, trace_along
from flowstretch.walks.base import new_history, padded_cursor
from flowstretch.walks.levy import LevyWalk
from flowstretch.walks.pieces import FEWEST_PIECES, Pieces
from flowstretch.walks.segment import STEPS_PER_SLICE, SegmentWalk

# In λ_c. Most of the squeezing across a line is undone further on, but not across a join. So joins
# add to the Lyapunov exponent, and the pieces are longer than in two dimensions.
PIECE_LENGTH = 8
_NODES_PER_PIECE = 64
_MOST_OF_A_BOX = 0.4  # of the way through a bounded one, so that half of the pieces have room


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


def trace_pieces(flow: Flow3D, count: int, length: float, rng: np.random.Generator) -> Pieces:
    """Trace pieces that each hold an evenly drawn point, and keep those that have room."""
    box, marks = flow.box, length * np.linspace(0, 1, _NODES_PER_PIECE)
    points = draw_starts(flow, box.low, box.size, count, False, rng)
    task = new_task(flow, POSITIONS, by_distance=True, tolerance=1e-5)
    starts, back = np.empty((count, 3)), rng.integers(_NODES_PER_PIECE, size=count)
    for node in np.unique(back):
        behind = trace_along(flow, task, points[back == node], -marks[[node]], "xyz")
        starts[back == node] = np.column_stack([behind[name].values for name in "xyz"])
    velocity, gradient = flow.kinematics(starts)
    toward = ((gradient + gradient.mT) @ velocity[..., None])[..., 0]
    toward += 1e-9 * box.speed**2 / box.length * rng.normal(size=(count, 3))  # if there is no shear
    names = *"xyz", "time", "speed", "shear_12", "shear_13", "F"
    lines = trace_along(flow, task._replace(traced=STREAMLINE), starts, marks, names, toward=toward)
    deformation, shear = lines["F"].values, (lines["shear_12"] + 1j * lines["shear_13"]).values
    nodes = np.empty((count, len(marks), segment_steps.SHEAR_ANGLE + 1), np.float32)
    nodes[..., TIME], nodes[..., DISTANCE] = lines["time"], marks
    nodes[..., LOG_SPEED], ratio = np.log(lines["speed"]), deformation[..., 0, 0]
    nodes[..., INTEGRAL] = deformation[..., 0, 1] / ratio
    nodes[..., segment_steps.SECOND_INTEGRAL] = deformation[..., 0, 2] / ratio
    nodes[..., segment_steps.LOG_STRETCH] = np.log(deformation[..., 1, 1] * ratio**0.5)
    nodes[..., segment_steps.TWIST] = deformation[..., 1, 2] * ratio**0.5
    nodes[..., segment_steps.SHEAR_ANGLE] = np.angle(shear)
    kept = np.isfinite(nodes).all(axis=(1, 2)) & (np.diff(nodes[..., TIME]) > 0).all(axis=1)
    along = np.stack([lines[name].values for name in "xyz"], axis=-1) @ box.direction
    progress = (along - along[:, :1]).astype(np.float32)
    return Pieces(nodes[kept], np.abs(shear[kept][:, [0, -1]]), points[kept], progress[kept])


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

    @classmethod
    def _of_flow(
        cls, flow: Flow3D, length: float | None, count: int, seed: Seed
    ) -> "SegmentWalk3D":
        rng = stream(seed := resolve_seed(seed), "pieces")
        if length is None:
            length = piece_length(flow, plan_sampling(flow, rng).correlation_length)
        attrs = flow.provenance | {"piece_length": length, "pieces_seed": seed}
        return cls(require_enough(trace_pieces(flow, count, length, rng), length), attrs)

    def _run(self, keys: Array, times: Array, results: dict[str, Array]) -> Iterator[None]:
        cursor, filled = padded_cursor(segment_steps.CURSOR), tuple(results.values())
        while not segment_steps.walk(self._library, keys, times, cursor, filled, STEPS_PER_SLICE):
            yield
        yield
