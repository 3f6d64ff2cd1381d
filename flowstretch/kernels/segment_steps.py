"""The steps of the segment walk: each is a traced piece, drawn from those that fit the last."""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.random import GOLDEN, uniform
from flowstretch.kernels.walk_history import add_instant, add_shifted, hand_on

_GAUSS = (1 - 3**-0.5) / 2  # the first node of two-point Gauss quadrature on [0, 1]

# Columns of a piece's nodes. The shear integral is scaled by the piece's first speed squared.
TIME, DISTANCE, INTEGRAL, LOG_SPEED = range(4)
FIRST_LOG_SPEED = TIME  # the samples have this column in place of the time

# A piece is followed by one of those from `first` up to `end`.
STEP = np.dtype(
    [("duration", "f8"), ("unit", "f8"), ("gain", "f8"), ("first", "i4"), ("end", "i4")]
)
CURSOR = np.dtype(
    [
        ("walker", "i8"),
        ("steps", "i8"),
        ("sample", "i8"),
        ("piece", "i8"),
        ("counter", "u8"),
        ("time", "f8"),
        ("integral", "f8"),
        ("first_log_speed", "f8"),
    ]
)


class Library(NamedTuple):
    """Pieces, sorted so that those which start alike are together."""

    # Of STEP. `unit` turns a node's integral into ∫σ/V³ ds, and `gain` is that of the whole piece.
    steps: Array
    weight_before: Array  # the total weight of the pieces before each, and of all at the end
    rows: Array  # the index of each piece in `nodes`
    nodes: Array  # (piece, node, column)
    length: float


@inline
def _last_not_above(values: Array, first: int, end: int, limit: float) -> int:
    count = end - first
    while count > 1:
        half = count // 2
        first += half if values[first + half] <= limit else 0
        count -= half
    return first


@inline
def draw(weight_before: Array, first: int, end: int, counter: np.uint64) -> int:
    weight = weight_before[first] + uniform(counter) * (weight_before[end] - weight_before[first])
    return _last_not_above(weight_before, first, end, weight)


@inline
def node_and_share(times: Array, elapsed: float) -> tuple[int, float]:
    node = _last_not_above(times, 0, len(times) - 1, elapsed)
    return node, (elapsed - times[node]) / (times[node + 1] - times[node])


@inline
def between(nodes: Array, node: int, share: float, column: int) -> float:
    before = np.float64(nodes[node, column])
    return before + share * (nodes[node + 1, column] - before)


@inline
def _add_span(row: Array, nodes: Array, node: int, share: float, unit: float, start: float) -> None:
    """Add the history from a node to a share of the way to the next, by Gauss quadrature."""
    half = share * (np.float64(nodes[node + 1, TIME]) - nodes[node, TIME]) / 2
    for point in (share * _GAUSS, share * (1 - _GAUSS)):
        speed_squared = math.exp(2 * between(nodes, node, point, LOG_SPEED))
        add_instant(row, half, speed_squared, start + unit * between(nodes, node, point, INTEGRAL))


@kernel
def integrate_pieces(library: Library, piece_history: Array) -> None:
    """Fill in each piece's own history up to each of its nodes. It starts as zeros."""
    for piece in range(len(library.steps)):
        nodes, unit = library.nodes[library.rows[piece]], library.steps[piece].unit
        for node in range(len(nodes) - 1):
            hand_on(piece_history, piece, node)
            _add_span(piece_history[piece, node + 1], nodes, node, 1.0, unit, 0.0)


@kernel
def walk(
    library: Library,
    keys: Array,
    times: Array,
    cursor: Array,
    samples: Array,
    piece_history: Array,
    history: Array,
    steps: int,
) -> bool:
    """Take up to this many steps. Returns whether every walker has finished.

    Both histories are empty unless they are wanted.
    """
    at = cursor[0]
    for _ in range(steps):
        if at.walker == len(keys):
            return True
        if at.steps == 0:
            at.counter = keys[at.walker]
            at.piece = draw(library.weight_before, 0, len(library.steps), at.counter)
            at.first_log_speed = library.nodes[library.rows[at.piece], 0, LOG_SPEED]
            at.sample, at.time, at.integral = 0, 0.0, 0.0
        step = library.steps[at.piece]
        while at.sample < len(times) and times[at.sample] < at.time + step.duration:
            nodes, elapsed = library.nodes[library.rows[at.piece]], times[at.sample] - at.time
            node, share = node_and_share(nodes[:, TIME], elapsed)
            sample = samples[at.walker, at.sample]
            sample[DISTANCE] = at.steps * library.length + between(nodes, node, share, DISTANCE)
            sample[INTEGRAL] = at.integral + step.unit * between(nodes, node, share, INTEGRAL)
            sample[LOG_SPEED] = between(nodes, node, share, LOG_SPEED)
            sample[FIRST_LOG_SPEED] = at.first_log_speed
            if len(history):
                hand_on(history, at.walker, at.sample)
                row = history[at.walker, at.sample]
                add_shifted(row, piece_history[at.piece, node], at.integral)
                _add_span(row, nodes, node, share, step.unit, at.integral)
            at.sample += 1
        if at.sample == len(times):
            at.walker, at.steps = at.walker + 1, 0
            continue
        if len(history):
            add_shifted(history[at.walker, at.sample], piece_history[at.piece, -1], at.integral)
        at.time, at.integral = at.time + step.duration, at.integral + step.gain
        at.steps, at.counter = at.steps + 1, at.counter + GOLDEN
        at.piece = draw(library.weight_before, int(step.first), int(step.end), at.counter)
    return False
