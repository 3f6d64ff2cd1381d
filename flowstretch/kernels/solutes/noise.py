"""One random move of each point of a pack, by diffusion and by Bear's dispersion.

With B the symmetric root of 2D·dt, and z two normal numbers, a point follows

    dx/ds = B z,    dz/ds = ∇·B,    for s from 0 to 1.

The mean move is ∇·D dt and its covariance is 2D dt, as Itô's equation asks. But this motion also
keeps the density exp(−z²/2) dx dz exactly, so uniform particles stay uniform however D varies.
Without α_T or D_m, the path is the streamline. A wall reflects z. If D is one number, all this is a
straight flight between walls.

At the face of a cell, D jumps. With n its normal, the square of z's part along Bn gains
2 ln(|B′n|/|Bn|) there, and the point is reflected if that would leave less than nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.field import PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY, Field
from flowstretch.kernels.fields.cells import cell_around
from flowstretch.kernels.jets import WHOLE, pack_jets
from flowstretch.kernels.packs import (
    LANES,
    Pack,
    aligned_zeros,
    by_lane,
    clamp,
    filled,
    load,
    sqrt,
    store,
)
from flowstretch.kernels.solutes.advection import TINY, Points, X, Y
from flowstretch.kernels.solutes.boundary import Boundary, first_hit, standoff

Z_X, Z_Y = 2, 3  # rows of a path, after X and Y
_PHASE = 4  # rows in all
# The rows of a stage's rates go on with B, whose entries are 11, 12 and 22.
_ROOT = _PHASE
# Rows of the control. DURATION is the time that the move stands for, and 0 in a lane that rests.
DURATION, _LEFT, _STEP, _NEXT_STEP, _ERROR, _FACE_X, _FACE_Y = range(7)
_LOW, _HIGH, _INNER_LOW, _INNER_HIGH = range(4)  # of a cell, as from `cell_around`

# Bogacki and Shampine's method: the weights of the stages, and of its error
WEIGHTS = (1 / 2, 0.0, 0.0), (0.0, 3 / 4, 0.0), (2 / 9, 1 / 3, 4 / 9)
ERROR_WEIGHTS = -5 / 72, 1 / 12, 1 / 9, -1 / 8
TOLERANCE = 2e-3  # of a step's error in z, and in x over the local size of a move
# A step aims this far past a wall or a face, and is then cut there, if that cuts little off it.
_OVERSHOOT = 1.03
_LONGEST_CUT = 0.05
MOST_STEPS = 1000  # only a point in a cusp, or at a zero of D, needs more; it ends where it is


class Spreading(NamedTuple):
    """D = (diffusivity + transverse·V) I + (longitudinal − transverse) u uᵀ/V."""

    diffusivity: float
    longitudinal: float
    transverse: float


class Paths(NamedTuple):
    """The moves of a pack. The last axis of each array is the lane."""

    state: Array
    trial: Array
    rates: Array  # (stage, row, lane)
    control: Array
    places: Array  # where the flow is evaluated
    cells: Array  # (axis, side, lane): the cell that each point is in, or the whole plane


def new_paths() -> Paths:
    shapes = (_PHASE,), (_PHASE,), (4, _ROOT + 3), (_FACE_Y + 1,), (2,), (2, 4)
    paths = Paths(*(aligned_zeros(*shape, LANES) for shape in shapes))
    paths.cells[:, ::2], paths.cells[:, 1::2] = -np.inf, np.inf
    return paths


@inline
def fly(boundary: Boundary, x: float, y: float, dx: float, dy: float) -> tuple[float, float]:
    """Return the end of a straight move that the boundary reflects."""
    for _ in range(MOST_STEPS):
        share, normal_x, normal_y = first_hit(boundary, x, y, dx, dy, not WHOLE)
        if share > 1:
            return x + dx, y + dy
        x += share * dx + standoff(boundary) * normal_x
        y += share * dy + standoff(boundary) * normal_y
        twice = 2 * (dx * normal_x + dy * normal_y)
        dx, dy = (1 - share) * (dx - twice * normal_x), (1 - share) * (dy - twice * normal_y)
    return x, y


@inline
def _evaluate(field: Field, at: Array, points: Points, paths: Paths) -> None:
    """Set the trial jets. A cell's flow is continued over the layers at its faces, and beyond."""
    for axis in (X, Y):
        low, high = load(paths.cells, (axis, _INNER_LOW)), load(paths.cells, (axis, _INNER_HIGH))
        store(paths.places, axis, clamp(load(at, axis), low, high))
    pack_jets(field, paths.places, points.scratch, points.trial_jets, WHOLE)


@inline
def _write_rates(spreading: Spreading, jets: Array, at: Array, paths: Paths, stage: int) -> None:
    """With e along the flow, B is `across`·I + `excess`·e eᵀ."""
    u, v, duration = load(jets, PSI_Y), -1.0 * load(jets, PSI_X), load(paths.control, DURATION)
    speed = sqrt(u * u + v * v + TINY)
    slowness = 1.0 / speed
    ex, ey = u * slowness, v * slowness
    along = sqrt(2.0 * duration * (spreading.diffusivity + spreading.longitudinal * speed) + TINY)
    across = sqrt(2.0 * duration * (spreading.diffusivity + spreading.transverse * speed) + TINY)
    excess, across_slope = along - across, duration * spreading.transverse / across
    excess_slope = duration * spreading.longitudinal / along - across_slope  # against the speed

    ux, uy, vx = load(jets, PSI_XY), load(jets, PSI_YY), -1.0 * load(jets, PSI_XX)
    speed_x, speed_y = ex * ux + ey * vx, ex * uy - ey * ux
    speedup, bend = ex * speed_x + ey * speed_y, excess * slowness
    onward = (excess_slope - 2.0 * bend) * speedup
    rates, z_x, z_y = paths.rates, load(at, Z_X), load(at, Z_Y)
    store(rates, (stage, Z_X), across_slope * speed_x + onward * ex + bend * (ux * ex + uy * ey))
    store(rates, (stage, Z_Y), across_slope * speed_y + onward * ey + bend * (vx * ex - ux * ey))
    xx, xy, yy = across + excess * ex * ex, excess * ex * ey, across + excess * ey * ey
    store(rates, (stage, X), xx * z_x + xy * z_y)
    store(rates, (stage, Y), xy * z_x + yy * z_y)
    store(rates, (stage, _ROOT), xx)
    store(rates, (stage, _ROOT + 1), xy)
    store(rates, (stage, _ROOT + 2), yy)


@inline
def _squared_error(paths: Paths, row: int) -> Pack:
    error = filled(0.0)
    for stage in range(4):
        error += ERROR_WEIGHTS[stage] * load(paths.rates, (stage, row))
    return error * error


@inline
def _try_steps(field: Field, spreading: Spreading, points: Points, paths: Paths) -> None:
    step = load(paths.control, _STEP)
    for stage in range(1, 4):
        for row in range(_PHASE):
            change = filled(0.0)
            for earlier in range(stage):
                change += WEIGHTS[stage - 1][earlier] * load(paths.rates, (earlier, row))
            store(paths.trial, row, load(paths.state, row) + step * change)
        _evaluate(field, paths.trial, points, paths)
        _write_rates(spreading, points.trial_jets, paths.trial, paths, stage)
    size = load(paths.rates, (0, _ROOT)) + load(paths.rates, (0, _ROOT + 2))
    of_place = (_squared_error(paths, X) + _squared_error(paths, Y)) / (size * size)
    error = sqrt(of_place + _squared_error(paths, Z_X) + _squared_error(paths, Z_Y))
    store(paths.control, _ERROR, step * error * (1 / TOLERANCE))


@inline
def _enter_cell(field: Field, paths: Paths, lane: int, axis: int, position: float) -> None:
    sides = cell_around(field, axis, position)
    for side in range(4):
        paths.cells[axis, side, lane] = sides[side]


@kernel
def _first_stop(
    boundary: Boundary, paths: Paths, lane: int, dx: float, dy: float
) -> tuple[float, float, float, bool]:
    """Return `first_hit` of the boundary or of the cell's faces, and whether it is a face."""
    x, y = paths.state[X, lane], paths.state[Y, lane]
    share, normal_x, normal_y = first_hit(boundary, x, y, dx, dy, not WHOLE)
    to_x = (paths.cells[X, _HIGH if dx > 0 else _LOW, lane] - x) / dx if dx else math.inf
    to_y = (paths.cells[Y, _HIGH if dy > 0 else _LOW, lane] - y) / dy if dy else math.inf
    to_face = max(min(to_x, to_y), 0.0)
    if to_face > 1 or (share - to_face) * (abs(dx) + abs(dy)) < standoff(boundary):
        return share, normal_x, normal_y, False
    if to_x < to_y:
        return to_face, -np.sign(dx), 0.0, True
    return to_face, 0.0, -np.sign(dy), True


@inline
def _root_times(rates: Array, lane: int, x: float, y: float) -> tuple[float, float]:
    xx, xy, yy = rates[_ROOT, lane], rates[_ROOT + 1, lane], rates[_ROOT + 2, lane]
    return xx * x + xy * y, xy * x + yy * y


@inline
def _set_z(paths: Paths, lane: int, z_x: float, z_y: float) -> None:
    paths.state[Z_X, lane], paths.state[Z_Y, lane] = z_x, z_y
    paths.rates[0, X, lane], paths.rates[0, Y, lane] = _root_times(paths.rates[0], lane, z_x, z_y)


@inline
def _reflect(boundary: Boundary, paths: Paths, lane: int, normal_x: float, normal_y: float) -> None:
    """The velocity along the normal n is z·Bn, so reflecting z in Bn reverses it."""
    paths.state[X, lane] += standoff(boundary) * normal_x
    paths.state[Y, lane] += standoff(boundary) * normal_y
    mirror_x, mirror_y = _root_times(paths.rates[0], lane, normal_x, normal_y)
    z_x, z_y = paths.state[Z_X, lane], paths.state[Z_Y, lane]
    twice = 2 * min(z_x * mirror_x + z_y * mirror_y, 0.0) / (mirror_x**2 + mirror_y**2 + TINY)
    _set_z(paths, lane, z_x - twice * mirror_x, z_y - twice * mirror_y)


@inline
def _finish_step(field: Field, boundary: Boundary, paths: Paths, lane: int) -> bool:
    """Returns whether the point is at a face. Its cell is then the one beyond, for a trial."""
    state, trial, control = paths.state, paths.trial, paths.control
    step, error = control[_STEP, lane], control[_ERROR, lane]
    factor = min(max(0.8 / math.sqrt(error), 0.2), 3.0) if error >= 0 else 0.2
    is_cut = step < control[_NEXT_STEP, lane] and factor >= 1
    control[_NEXT_STEP, lane] = max(factor * step, is_cut * control[_NEXT_STEP, lane])
    if not error <= 1:
        return False
    dx, dy = trial[X, lane] - state[X, lane], trial[Y, lane] - state[Y, lane]
    hit, normal_x, normal_y, is_face = _first_stop(boundary, paths, lane, dx, dy)
    share = min(hit, 1.0)
    if (1 - share) * step > _LONGEST_CUT:
        control[_NEXT_STEP, lane] = share * step + _LONGEST_CUT / 2
        return False
    control[_LEFT, lane] -= share * step
    for row in range(_PHASE):
        state[row, lane] += share * (trial[row, lane] - state[row, lane])
    for row in range(_ROOT + 3):
        paths.rates[0, row, lane] += share * (paths.rates[3, row, lane] - paths.rates[0, row, lane])
    if is_face:
        control[_FACE_X, lane], control[_FACE_Y, lane] = normal_x, normal_y
        axis, back = X if normal_x else Y, standoff(boundary) * (normal_x + normal_y)
        _enter_cell(field, paths, lane, axis, state[axis, lane] - back)
    elif hit <= 1:
        _reflect(boundary, paths, lane, normal_x, normal_y)
    return is_face


@inline
def _meet_face(field: Field, boundary: Boundary, paths: Paths, lane: int) -> None:
    """Let a point pass, or reflect it. Stage 1 has the rates beyond the face."""
    normal_x, normal_y = paths.control[_FACE_X, lane], paths.control[_FACE_Y, lane]
    own_x, own_y = _root_times(paths.rates[0], lane, normal_x, normal_y)
    other_x, other_y = _root_times(paths.rates[1], lane, normal_x, normal_y)
    own, other = math.hypot(own_x, own_y), math.hypot(other_x, other_y)
    z_x, z_y = paths.state[Z_X, lane], paths.state[Z_Y, lane]
    across, along = (z_x * own_x + z_y * own_y) / own, (z_y * own_x - z_x * own_y) / own
    square = across * across + 2 * math.log(other / own)
    if not square > 0:
        _reflect(boundary, paths, lane, normal_x, normal_y)
        axis = X if normal_x else Y
        _enter_cell(field, paths, lane, axis, paths.state[axis, lane])
        return
    for row in range(_ROOT + 3):
        paths.rates[0, row, lane] = paths.rates[1, row, lane]
    across, along = -math.sqrt(square) / other, along / other
    _set_z(paths, lane, across * other_x - along * other_y, across * other_y + along * other_x)


@inline
def _plan_steps(boundary: Boundary, paths: Paths) -> bool:
    """Returns whether any point has some way to go."""
    is_busy, control = False, paths.control
    for lane in range(LANES):
        step = min(control[_NEXT_STEP, lane], control[_LEFT, lane])
        if step > 0:
            dx, dy = step * paths.rates[0, X, lane], step * paths.rates[0, Y, lane]
            share, is_busy = _first_stop(boundary, paths, lane, dx, dy)[0], True
            step = min(step, _OVERSHOOT * share * step + _LONGEST_CUT / 10)
        control[_STEP, lane] = step
        control[_FACE_X, lane] = control[_FACE_Y, lane] = 0.0
    return is_busy


@kernel
def disperse(
    field: Field, boundary: Boundary, spreading: Spreading, points: Points, paths: Paths
) -> int:
    """Move the points, whose z and DURATION are in `paths`. Returns the steps taken.

    Their jets are not brought up to date.
    """
    points, paths = by_lane(points), by_lane(paths)
    for axis in (X, Y):
        store(paths.state, axis, load(points.state, axis))
        for lane in range(LANES if field.faces.size else 0):
            _enter_cell(field, paths, lane, axis, paths.state[axis, lane])
    store(paths.control, _LEFT, clamp(load(paths.control, DURATION) * (1 / TINY), 0.0, 1.0))
    store(paths.control, _NEXT_STEP, filled(1.0))
    _evaluate(field, paths.state, points, paths)
    _write_rates(spreading, points.trial_jets, paths.state, paths, 0)
    steps = 0
    while steps < MOST_STEPS and _plan_steps(boundary, paths):
        _try_steps(field, spreading, points, paths)
        steps, at_faces = steps + 1, False
        for lane in range(LANES):
            if paths.control[_STEP, lane] > 0:
                at_faces |= _finish_step(field, boundary, paths, lane)
        if at_faces:
            _evaluate(field, paths.state, points, paths)
            _write_rates(spreading, points.trial_jets, paths.state, paths, 1)
            for lane in range(LANES):
                if paths.control[_FACE_X, lane] or paths.control[_FACE_Y, lane]:
                    _meet_face(field, boundary, paths, lane)
    for axis in (X, Y):
        store(points.state, axis, load(paths.state, axis))
    return steps
