"""Where the fluid at the nodes of patches came from.

A node beyond a wall or an edge stands for its mirror image. Diffusion in the whole plane is then
diffusion in the fluid with no flux through its boundary, by the method of images.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.field import PSI_X, PSI_Y, Field
from flowstretch.kernels.jets import WHOLE, pack_jets
from flowstretch.kernels.packs import LANES, by_lane, filled, load, store
from flowstretch.kernels.solutes.advection import (
    FATE,
    MOVING,
    TIME_LEFT,
    Accuracy,
    Planes,
    Points,
    X,
    Y,
    advect,
    begin,
)
from flowstretch.kernels.solutes.boundary import (
    HALF_X,
    HALF_Y,
    MIDDLE_X,
    MIDDLE_Y,
    Boundary,
    beyond_edges,
    first_hit,
    mirrored,
    nearest_piece,
)
from flowstretch.kernels.solutes.patches import SIDE, Grid

FARTHEST = 2.0  # in nodes: the clearance is known up to this distance from the boundary
_MOST_STEPS = cast(int, np.int64(100_000))  # a literal would compile `advect` a second time

# Where the map is smooth, it is a bicubic through 4 × 4 points, which others check.
_KNOTS = (SIDE - 1) / 2 * (1 + np.polynomial.chebyshev.chebpts1(4))
_CHECKED = np.array([0, 5, 10, 15])
_CUBICS = np.linalg.solve(np.vander(_KNOTS).T, np.vander(np.arange(SIDE), 4).T)  # (knot, node)
_MOST_MISFIT = 2e-3  # in nodes


class Move(NamedTuple):
    field: Field
    boundary: Boundary
    accuracy: Accuracy
    planes: Planes  # none
    duration: float  # negative for a move back in time
    reach: float  # points that lie farther from the fluid have no image


@kernel
def _carry_pack(move: Move, points: Points) -> None:
    """Move the points in the pack's state. Those that leave, or start as NaN, end as NaN."""
    state = points.state
    begin(move.field, points, abs(move.duration))
    for lane in range(LANES):
        if math.isnan(state[X, lane]):
            state[TIME_LEFT, lane] = 0.0
    direction = math.copysign(1.0, move.duration)
    advect(move.field, move.boundary, move.accuracy, direction, move.planes, points, _MOST_STEPS)
    for lane in range(LANES):
        if state[FATE, lane] != MOVING:
            state[X, lane] = state[Y, lane] = math.nan


@kernel
def carry(move: Move, points: Points, positions: Array) -> None:
    """Move the images of points, on (x or y, point), in place. They fill whole packs."""
    for first in range(0, positions.shape[1], LANES):
        for lane in range(LANES):
            x, y = positions[X, first + lane], positions[Y, first + lane]
            if not math.isnan(x):
                x, y = mirrored(move.boundary, x, y, move.reach)
            points.state[X, lane], points.state[Y, lane] = x, y
        _carry_pack(move, points)
        for axis in (X, Y):
            store(positions, (axis, first), load(points.state, axis))


@inline
def _carry_lattice(move: Move, grid: Grid, x: float, y: float, at: Array, points: Points) -> None:
    for lane in range(LANES):
        points.state[X, lane] = x + grid.dx * at[lane % 4]
        points.state[Y, lane] = y + grid.dy * at[lane // 4]
    _carry_pack(move, points)


@inline
def _fit(move: Move, grid: Grid, x: float, y: float, points: Points, departures: Array) -> bool:
    """Write the bicubic for the patch whose first node is here, and return whether it is good."""
    _carry_lattice(move, grid, x, y, _KNOTS, points)
    for axis in (X, Y):
        for b in range(SIDE):
            row = filled(0.0)
            for lane in range(LANES):
                row += load(_CUBICS, lane % 4) * (_CUBICS[lane // 4, b] * points.state[axis, lane])
            store(departures, (axis, b * SIDE), row)
    _carry_lattice(move, grid, x, y, _CHECKED, points)
    for lane in range(LANES):
        node = _CHECKED[lane // 4] * SIDE + _CHECKED[lane % 4]
        dx, dy = (
            departures[X, node] - points.state[X, lane],
            departures[Y, node] - points.state[Y, lane],
        )
        if not abs(dx) + abs(dy) < _MOST_MISFIT * grid.dx:
            return False
    return True


@inline
def _write_velocity(move: Move, points: Points, velocity: Array, b: int) -> None:
    """Write the velocity at a row of nodes, which are in `points.trial`, from their images."""
    pack_jets(move.field, points.state, points.scratch, points.jets, WHOLE)
    for a in range(SIDE):
        u, v = points.jets[PSI_Y, a], -points.jets[PSI_X, a]
        dx, dy = points.state[X, a] - points.trial[X, a], points.state[Y, a] - points.trial[Y, a]
        if math.isnan(dx):
            u = v = 0.0
        elif dx or dy:
            twice = 2 * (u * dx + v * dy) / (dx * dx + dy * dy)
            u, v = u - twice * dx, v - twice * dy
        velocity[X, b, a], velocity[Y, b, a] = u, v


@kernel
def depart(
    move: Move,
    grid: Grid,
    points: Points,
    places: Array,
    departures: Array,
    clearance: Array,
    velocity: Array,
) -> None:
    """Fill in each patch's departure points, its signed distances in nodes, and its velocities.

    `velocity` has no components if none are wanted.
    """
    points, boundary, spacing = by_lane(points), move.boundary, math.sqrt(grid.dx * grid.dy)
    radius = math.hypot(grid.dx, grid.dy) * SIDE / 2 + FARTHEST * spacing
    for patch in range(len(places)):
        x = grid.x0 + (places[patch, 0] * SIDE + 0.5) * grid.dx
        y = grid.y0 + (places[patch, 1] * SIDE + 0.5) * grid.dy
        middle_x, middle_y = x + (SIDE - 1) / 2 * grid.dx, y + (SIDE - 1) / 2 * grid.dy
        is_clear = beyond_edges(boundary, middle_x, middle_y) < -radius
        is_clear = is_clear and nearest_piece(boundary, middle_x, middle_y, radius)[0] > radius
        is_fitted = is_clear and _fit(move, grid, x, y, points, departures[patch])
        for b in range(SIDE):
            for a in range(SIDE):
                node_x, node_y, distance = x + a * grid.dx, y + b * grid.dy, math.inf
                points.trial[X, a], points.trial[Y, a] = node_x, node_y
                if not is_clear:
                    distance = nearest_piece(boundary, node_x, node_y, FARTHEST * spacing)[0]
                    distance = min(distance, -beyond_edges(boundary, node_x, node_y))
                    if distance < 0:
                        node_x, node_y = mirrored(boundary, node_x, node_y, move.reach)
                points.state[X, a], points.state[Y, a] = node_x, node_y
                clearance[patch, b, a] = min(max(distance / spacing, -FARTHEST), FARTHEST)
            if velocity.shape[1]:
                _write_velocity(move, points, velocity[patch], b)
            if not is_fitted:
                _carry_pack(move, points)
                for axis in (X, Y):
                    store(departures, (patch, axis, b * SIDE), load(points.state, axis))


@kernel
def measure_solids(inverted: Boundary, longest: float, thickness: Array) -> None:
    """Write how thick the solid is behind each piece, where its far side faces the other way.

    `inverted` is the boundary with the solids in place of the fluid.
    """
    for piece in range(len(thickness)):
        own = inverted.pieces[piece]
        x, y, half_x, half_y = own[MIDDLE_X], own[MIDDLE_Y], own[HALF_X], own[HALF_Y]
        scale = longest / math.hypot(half_x, half_y)
        dx, dy = -scale * half_y, scale * half_x
        share, normal_x, normal_y = first_hit(inverted, x, y, dx, dy, not WHOLE)
        is_opposite = normal_x * dx + normal_y * dy < -0.9 * longest
        thickness[piece] = share * longest if is_opposite else longest
