"""Carries a pack of points along their streamlines, each for its own time.

A jet gives the acceleration too, so a step of fourth order takes only two of them. Each step ends
on the contour of ψ on which it began, so advection adds nothing to the spreading across the flow.
"""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.field import (
    JET,
    PSI,
    PSI_X,
    PSI_XX,
    PSI_XY,
    PSI_Y,
    PSI_YY,
    SCRATCH_SHAPE,
    Field,
)
from flowstretch.kernels.fields.cells import straight_run
from flowstretch.kernels.jets import WHOLE, pack_jets
from flowstretch.kernels.packs import (
    LANES,
    Pack,
    absolute,
    aligned_zeros,
    any_above,
    by_lane,
    clamp,
    filled,
    load,
    sqrt,
    store,
    where_above,
)
from flowstretch.kernels.solutes.boundary import Boundary, first_hit

# Rows of a pack's state. The time is that since the caller last set it to zero. NEXT_PLANE is
# where the next plane lies along its direction.
X, Y, TIME, TIME_LEFT, NEXT_STEP, PATH, FATE, NEXT_PLANE = range(8)
STEP, ERROR, FACTOR, CHORD = range(8, 12)
MOVING, LEFT, LOST = range(3)  # fates; a lost point has met a flow that is not finite

TINY = 1e-300
_SAFETY_FACTOR = 0.8
_MOST_SHRINKING, _MOST_GROWTH = 0.2, 4.0
_AT_REST = 1e-9  # of the flow's speed: a slower flow through an edge is rounding
_SHORT_OF_THE_EXIT = 0.99
_LEAST_PATH = 0.01  # of a short step: what any step adds, so that a point at rest is given up too
_NEARLY = 1 - 1e-9
_PLANE_BISECTIONS = 40


class Accuracy(NamedTuple):
    tolerance: float  # of a step's error, over its length
    short_step: float  # a length; a shorter step may have the error of this one
    longest_stride: float
    speed_scale: float


class Planes(NamedTuple):
    """Lines across a direction, and the times at which a pack's points pass them."""

    cosine: float
    sine: float
    levels: Array  # ascending
    passed: Array  # (lane,) how many levels it has passed
    times: Array  # (lane, level); NaN if it was not the flow that took it past


class Points(NamedTuple):
    """A pack of points. The last axis of each array is the lane."""

    state: Array
    jets: Array
    trial: Array
    trial_jets: Array
    scratch: Array


def new_points() -> Points:
    rows = CHORD + 1, JET, 2, JET, SCRATCH_SHAPE[0]
    return Points(*(aligned_zeros(count, LANES) for count in rows))


def new_planes(direction: float, levels: Array) -> Planes:
    return Planes(
        math.cos(direction), math.sin(direction), levels,
        np.zeros(LANES, np.int64), np.zeros((LANES, len(levels))),
    )  # fmt: skip


@inline
def _motion(jets: Array) -> tuple[Pack, Pack, Pack, Pack]:
    """Return the velocity and the acceleration."""
    u, v, psi_xy = load(jets, PSI_Y), -1.0 * load(jets, PSI_X), load(jets, PSI_XY)
    return u, v, psi_xy * u + load(jets, PSI_YY) * v, -1.0 * load(jets, PSI_XX) * u - psi_xy * v


@inline
def _plan_steps(field: Field, accuracy: Accuracy, direction: float, points: Points) -> None:
    state, u, v = points.state, load(points.jets, PSI_Y), load(points.jets, PSI_X)
    speed = sqrt(u * u + v * v + TINY)
    step = clamp(load(state, NEXT_STEP), 0.0, accuracy.longest_stride / speed)
    store(state, STEP, clamp(step, 0.0, load(state, TIME_LEFT)))
    if field.faces.size:
        store(state, CHORD, speed)
        for lane in range(LANES):
            if state[STEP, lane] > 0:
                heading = direction / state[CHORD, lane]
                cosine, sine = (
                    heading * points.jets[PSI_Y, lane],
                    -heading * points.jets[PSI_X, lane],
                )
                run = straight_run(field, state[X, lane], state[Y, lane], cosine, sine)
                state[STEP, lane] = min(state[STEP, lane], run / state[CHORD, lane])


@inline
def _try_steps(field: Field, accuracy: Accuracy, direction: float, points: Points) -> None:
    """Set the trial points and their jets, and the error of each step over the error allowed."""
    state, trial, jets = points.state, points.trial, points.trial_jets
    x, y, h = load(state, X), load(state, Y), direction * load(state, STEP)
    u, v, du, dv = _motion(points.jets)
    store(trial, X, x + h * (0.5 * u + 0.125 * h * du))
    store(trial, Y, y + h * (0.5 * v + 0.125 * h * dv))
    pack_jets(field, trial, points.scratch, jets, WHOLE)
    _, _, middle_du, middle_dv = _motion(jets)
    dx = h * (u + h * (1 / 6) * (du + 2.0 * middle_du))
    dy = h * (v + h * (1 / 6) * (dv + 2.0 * middle_dv))
    store(trial, X, x + dx)
    store(trial, Y, y + dy)
    pack_jets(field, trial, points.scratch, jets, WHOLE)

    # Hermite's rule between the two ends is the more accurate, and its difference is the error.
    end_u, end_v, end_du, end_dv = _motion(jets)
    ex = h * (0.5 * (u + end_u) + h * (1 / 12) * (du - end_du)) - dx
    ey = h * (0.5 * (v + end_v) + h * (1 / 12) * (dv - end_dv)) - dy
    psi_x, psi_y, chord = load(jets, PSI_X), load(jets, PSI_Y), sqrt(dx * dx + dy * dy)
    slowness = 1.0 / sqrt(psi_x * psi_x + psi_y * psi_y + TINY)
    drift = (load(points.jets, PSI) - load(jets, PSI) - psi_x * ex - psi_y * ey) * slowness
    # Near a stagnation point the drift is mostly rounding, so it is trusted only this far.
    allowed = accuracy.tolerance * (chord + accuracy.short_step)
    drift = clamp(drift, -1.0 * allowed, allowed) * slowness
    error = sqrt(ex * ex + ey * ey) / allowed
    ex, ey = ex + drift * psi_x, ey + drift * psi_y
    store(trial, X, x + (dx + ex))
    store(trial, Y, y + (dy + ey))
    store(jets, PSI, load(jets, PSI) + psi_x * ex + psi_y * ey)
    store(jets, PSI_X, psi_x + load(jets, PSI_XX) * ex + load(jets, PSI_XY) * ey)
    store(jets, PSI_Y, psi_y + load(jets, PSI_XY) * ex + load(jets, PSI_YY) * ey)
    store(state, ERROR, error)
    store(state, CHORD, chord)
    store(state, FACTOR, clamp(_SAFETY_FACTOR / sqrt(sqrt(error)), _MOST_SHRINKING, _MOST_GROWTH))


@kernel
def _record_planes(planes: Planes, points: Points, lane: int, share: float) -> None:
    """Note when a step, of which this share is taken, passes the next planes."""
    points.state[NEXT_PLANE, lane] = math.inf
    state, cosine, sine = points.state, planes.cosine, planes.sine
    step = state[STEP, lane]
    first = cosine * state[X, lane] + sine * state[Y, lane]
    gain = cosine * points.trial[X, lane] + sine * points.trial[Y, lane] - first
    leaving = step * (cosine * points.jets[PSI_Y, lane] - sine * points.jets[PSI_X, lane]) - gain
    jets = points.trial_jets
    arriving = step * (cosine * jets[PSI_Y, lane] - sine * jets[PSI_X, lane]) - gain
    reached = first + gain * (share if share == 1 else share + 1e-6)  # a plane on the outlet counts
    for level in range(planes.passed[lane], len(planes.levels)):
        if planes.levels[level] > reached:
            state[NEXT_PLANE, lane] = planes.levels[level]
            break
        at, width = 0.5, 0.25
        for _ in range(_PLANE_BISECTIONS):  # on Hermite's cubic
            here = first + at * (gain + (1 - at) * ((1 - at) * leaving - at * arriving))
            at, width = at + (width if here < planes.levels[level] else -width), width / 2
        time = state[TIME, lane] + min(at, share) * step
        planes.times[lane, level] = time if first < planes.levels[level] else math.nan
        planes.passed[lane] += 1


@inline
def _share_inside(
    boundary: Boundary, accuracy: Accuracy, direction: float, points: Points, lane: int
) -> float:
    """Return the share of a step at which the flow carries its point out, or 1 if it does not."""
    x, y = points.state[X, lane], points.state[Y, lane]
    dx, dy = points.trial[X, lane] - x, points.trial[Y, lane] - y
    share, normal_x, normal_y = first_hit(boundary, x, y, dx, dy, WHOLE)
    if share >= 1:
        return 1.0
    inflow = direction * (normal_x * points.jets[PSI_Y, lane] - normal_y * points.jets[PSI_X, lane])
    if inflow < -_AT_REST * accuracy.speed_scale:
        return share
    if share * points.state[CHORD, lane] > accuracy.tolerance * accuracy.short_step:
        return share  # the line may yet turn towards the edge
    beyond = (1 - share) * (dx * normal_x + dy * normal_y)
    points.trial[X, lane] -= beyond * normal_x
    points.trial[Y, lane] -= beyond * normal_y
    return 1.0


@kernel
def _check_exit(
    boundary: Boundary,
    accuracy: Accuracy,
    direction: float,
    planes: Planes,
    points: Points,
    lane: int,
) -> None:
    """Refuse a step that leaves from afar, and cut one that leaves from nearby."""
    state, share = points.state, _share_inside(boundary, accuracy, direction, points, lane)
    if share == 1:
        return
    if share * state[CHORD, lane] > accuracy.tolerance * accuracy.short_step:
        state[ERROR, lane], state[FACTOR, lane] = math.inf, _SHORT_OF_THE_EXIT * share
        return
    _record_planes(planes, points, lane, share)
    for row in (X, Y):
        state[row, lane] += share * (points.trial[row, lane] - state[row, lane])
    state[TIME, lane] += share * state[STEP, lane]
    state[FATE, lane], state[STEP, lane], state[TIME_LEFT, lane] = LEFT, 0.0, 0.0


@inline
def _may_leave(boundary: Boundary, points: Points) -> bool:
    half_width, half_height = boundary.width / 2, boundary.height / 2
    x = absolute(load(points.trial, X) - (boundary.x0 + half_width))
    y = absolute(load(points.trial, Y) - (boundary.y0 + half_height))
    is_beyond = any_above(x, half_width * _NEARLY) or any_above(y, half_height * _NEARLY)
    return bool(boundary.has_gaps or (boundary.bounded and is_beyond))


@inline
def _taken(points: Points) -> Pack:
    """Return each step if it is accepted, and else zero."""
    return where_above(filled(1.0), load(points.state, ERROR), load(points.state, STEP), 0.0)


@inline
def _commit(accuracy: Accuracy, points: Points) -> None:
    state, taken = points.state, _taken(points)
    for row in (X, Y):
        store(state, row, where_above(taken, 0.0, load(points.trial, row), load(state, row)))
    for part in range(JET):
        new, old = load(points.trial_jets, part), load(points.jets, part)
        store(points.jets, part, where_above(taken, 0.0, new, old))
    store(state, TIME, load(state, TIME) + taken)
    counted = clamp(load(state, CHORD), _LEAST_PATH * accuracy.short_step, math.inf)
    store(state, PATH, load(state, PATH) + where_above(taken, 0.0, counted, 0.0))
    step, factor, planned = load(state, STEP), load(state, FACTOR), load(state, NEXT_STEP)
    # A step that was cut short, and could have been longer, says little about the next.
    longest = clamp(step * factor, where_above(factor, 1.0, planned, 0.0), math.inf)
    store(state, NEXT_STEP, where_above(step, 0.0, longest, planned))
    left = load(state, TIME_LEFT) - taken
    is_lost = where_above(left, 0.0, where_above(step * factor, TINY, 0.0, 1.0), 0.0)
    store(state, FATE, where_above(is_lost, 0.0, float(LOST), load(state, FATE)))
    store(state, TIME_LEFT, where_above(is_lost, 0.0, 0.0, left))


@kernel
def advect(
    field: Field,
    boundary: Boundary,
    accuracy: Accuracy,
    direction: float,
    planes: Planes,
    points: Points,
    most_steps: int,
) -> int:
    """Move each point until its TIME_LEFT is used up or it leaves, and return the steps taken.

    `points.jets` must be those of the points, and stay so. After `most_steps`, time may be left.
    """
    points = by_lane(points)
    for steps in range(most_steps):
        if not any_above(load(points.state, TIME_LEFT), 0.0):
            return steps
        _plan_steps(field, accuracy, direction, points)
        _try_steps(field, accuracy, direction, points)
        state, trial = points.state, points.trial
        if _may_leave(boundary, points):
            for lane in range(LANES):
                if state[STEP, lane] > 0 and state[ERROR, lane] < 1:
                    _check_exit(boundary, accuracy, direction, planes, points, lane)
        along = planes.cosine * load(trial, X) + planes.sine * load(trial, Y)
        if len(planes.levels) and any_above(along, load(state, NEXT_PLANE)):
            for lane in range(LANES):
                if state[STEP, lane] > 0 and state[ERROR, lane] < 1:
                    _record_planes(planes, points, lane, np.float64(1))
        _commit(accuracy, points)
    return most_steps


@inline
def begin(field: Field, points: Points, duration: float) -> None:
    """Make a whole pack ready to move for this time, from the positions in its state."""
    pack_jets(field, points.state, points.scratch, points.jets, WHOLE)
    store(points.state, TIME, filled(0.0))
    store(points.state, FATE, filled(MOVING))
    store(points.state, TIME_LEFT, filled(duration))
    store(points.state, NEXT_STEP, filled(duration))
