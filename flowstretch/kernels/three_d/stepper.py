"""Steps along a 3D streamline, by Dormand and Prince's method of order 8 and its interpolant."""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Triple
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.packs import LANES, Pack, aligned_zeros, filled, load, store
from flowstretch.kernels.tableau import (
    FIFTH_ORDER,
    HERMITE_TERMS,
    INTERPOLANT,
    TABLEAU,
    THIRD_ORDER,
)
from flowstretch.kernels.three_d.equations import (
    CARTESIAN,
    OTHER_CLOCK,
    USED,
    F,
    Task,
    dot,
    vector,
    write_rates,
)
from flowstretch.kernels.three_d.velocity import (
    CELLS,
    JET,
    LAYER,
    NO_AXIS,
    Velocity,
    new_scratch,
    write_jet,
)
from flowstretch.kernels.workspace import DENSE_STAGES, DENSE_TERMS, STAGES

OK, LEFT, STAGNANT, FAILED = range(4)
# The rows of the work array, after the stages' rates
STATE, NEXT, BETWEEN, _FIFTH, _THIRD, _TERMS = range(DENSE_STAGES, DENSE_STAGES + 6)

_LEAST_SPEED = 1e-12  # of the flow's; the direction of a slower line is rounding
_LONGEST_STEP = 2  # in the flow's length, so that none is passed unseen
_BISECTIONS = 45

# `done` counts the lines or particles that are finished, and the rest is of the present one.
CURSOR = np.dtype(
    [(name, "i8") for name in ("done", "sample", "plane", "steps", "has_begun", "has_terms")]
    + [(name, "f8") for name in ("clock", "step", "taken", "next_kick", "interval")]
    + [("counter", "u8")]
)
FATE = np.dtype([("status", "i8"), *((name, "f8") for name in ("time", "x", "y", "z"))])


class Space(NamedTuple):
    """What one thread works in."""

    rows: Array
    scratch: Array
    jet: Array
    cursor: Array


def new_space() -> Space:
    rows = aligned_zeros(_TERMS + DENSE_TERMS, LANES)
    return Space(rows, new_scratch(), aligned_zeros(2 * JET), np.zeros(3, CURSOR)[1:])


@kernel
def evaluate(field: Velocity, task: Task, space: Space, state: int, stage: int) -> None:
    write_jet(field, vector(space.rows[state], 0), space.scratch, space.jet)
    write_rates(task, space.rows[state], space.jet, space.rows[stage])


@inline
def _weighted(rows: Array, weights: int, stages: int) -> Pack:
    result = filled(0.0)
    for stage in range(stages):
        result += TABLEAU[weights, stage] * load(rows, stage)
    return result


@inline
def _error(task: Task, rows: Array, step: float) -> float:
    """Return the step's error, over the tolerance."""
    store(rows, _FIFTH, _weighted(rows, FIFTH_ORDER, STAGES + 1))
    store(rows, _THIRD, _weighted(rows, THIRD_ORDER, STAGES + 1))
    fifth = third = largest = 0.0
    for at in range(F, USED[task.traced] * (task.traced == CARTESIAN)):
        largest = max(largest, abs(rows[NEXT, at]))
    for at in range(USED[task.traced]):
        size = largest or 1 + abs(rows[NEXT, at])
        if at < OTHER_CLOCK or (at == OTHER_CLOCK and not task.by_distance):
            size = task.length
        elif at == OTHER_CLOCK:
            size = task.length * abs(rows[0, at])
        fifth, third = (
            fifth + (rows[_FIFTH, at] / size) ** 2,
            third + (rows[_THIRD, at] / size) ** 2,
        )
    return step * fifth / math.sqrt(fifth + 0.01 * third + 1e-300) / task.tolerance


@inline
def _longest_step(field: Velocity, task: Task, rates: Array) -> float:
    """Among cells, a step is too short to pass over the layer at a face."""
    longest = _LONGEST_STEP * task.length / math.sqrt(dot(vector(rates, 0), vector(rates, 0)))
    for axis in range(3 * (field.form == CELLS)):
        longest = min(longest, LAYER * field.spacing[axis] / abs(rates[axis]))
    return longest


@inline
def begin(field: Velocity, task: Task, space: Space, state: Array) -> None:
    at = space.cursor[0]
    for entry in range(LANES):
        space.rows[STATE, entry] = state[entry] if entry < len(state) else 0.0
    at.sample, at.plane, at.steps, at.has_begun, at.clock = 0, 0, 0, 1, 0.0
    evaluate(field, task, space, STATE, 0)
    at.step = _longest_step(field, task, space.rows[0]) / 8


@kernel
def try_steps(field: Velocity, task: Task, space: Space, end: float) -> int:
    """Find the next state, with the clock at most at `end`. Return the line's status."""
    rows, at = space.rows, space.cursor[0]
    pace = abs(rows[0, OTHER_CLOCK])
    if (1 / pace if task.by_distance else pace) < _LEAST_SPEED * task.speed:
        return STAGNANT
    most_growth, at.has_terms = 5.0, 0
    at.step = min(at.step, _longest_step(field, task, rows[0]))
    while at.steps < task.max_steps and at.clock + at.step > at.clock:
        at.steps, at.taken = at.steps + 1, min(at.step, end - at.clock)
        for stage in range(1, STAGES + 1):
            store(rows, NEXT, load(rows, STATE) + at.taken * _weighted(rows, stage, stage))
            evaluate(field, task, space, NEXT, stage)
        error = _error(task, rows, at.taken)
        growth = min(0.9 * error ** (-1 / 8), most_growth)
        if error <= 1:
            at.step = max(at.taken * growth, at.step * (at.taken < at.step))
            return OK
        at.step, most_growth = at.taken * (growth if growth > 0.2 and error > 1 else 0.2), 1.0
    return FAILED


@kernel
def interpolate(field: Velocity, task: Task, space: Space, share: float) -> None:
    """Write the state at this share of the step into the row BETWEEN."""
    rows, at = space.rows, space.cursor[0]
    if not at.has_terms:
        for stage in range(STAGES + 1, DENSE_STAGES):
            store(rows, BETWEEN, load(rows, STATE) + at.taken * _weighted(rows, stage, stage))
            evaluate(field, task, space, BETWEEN, stage)
        change, at.has_terms = load(rows, NEXT) - load(rows, STATE), 1
        store(rows, _TERMS, change)
        store(rows, _TERMS + 1, at.taken * load(rows, 0) - change)
        store(rows, _TERMS + 2, 2.0 * change - at.taken * (load(rows, 0) + load(rows, STAGES)))
        for term in range(HERMITE_TERMS, DENSE_TERMS):
            weights = INTERPOLANT + term - HERMITE_TERMS
            store(rows, _TERMS + term, at.taken * _weighted(rows, weights, DENSE_STAGES))
    result = filled(0.0)
    for term in range(DENSE_TERMS - 1, -1, -1):
        result = (result + load(rows, _TERMS + term)) * (1 - share if term % 2 else share)
    store(rows, BETWEEN, load(rows, STATE) + result)


@kernel
def crossing(field: Velocity, task: Task, space: Space, normal: Triple, level: float) -> float:
    """Return the share of the step at which normal·x rises past this level."""
    before, after = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (before + after) / 2
        interpolate(field, task, space, middle)
        if dot(normal, vector(space.rows[BETWEEN], 0)) > level:
            after = middle
        else:
            before = middle
    return after


@inline
def ends_of(field: Velocity, axis: int) -> tuple[float, float]:
    return field.low[axis], field.low[axis] + field.counts[axis] * field.spacing[axis]


@inline
def share_inside(field: Velocity, task: Task, space: Space) -> float:
    """Return the share of the step after which the line leaves the box, or infinity."""
    axis = field.open_axis
    if axis == NO_AXIS:
        return math.inf
    (low, high), place = ends_of(field, axis), space.rows[NEXT, axis]
    if low <= place <= high:
        return math.inf
    sign = 1.0 if place > high else -1.0
    normal = sign * (axis == 0), sign * (axis == 1), sign * (axis == 2)
    return crossing(field, task, space, normal, high if place > high else -low)


@inline
def accept(field: Velocity, space: Space, end: float) -> None:
    rows, at = space.rows, space.cursor[0]
    at.clock = end if at.taken == end - at.clock else at.clock + at.taken
    store(rows, STATE, load(rows, NEXT))
    store(rows, 0, load(rows, STAGES))
    for axis in range(3 * (field.open_axis != NO_AXIS)):  # only a step's error can cross a wall
        low, high = ends_of(field, axis)
        rows[STATE, axis] = min(max(rows[STATE, axis], low), high)


@inline
def finish(task: Task, space: Space, fates: Array, status: int, row: int, clock: float) -> None:
    at, state = space.cursor[0], space.rows[row]
    fate = fates[at.done]
    fate.status, fate.x, fate.y, fate.z = status, state[0], state[1], state[2]
    fate.time = state[OTHER_CLOCK] if task.by_distance else task.direction * clock
    at.done, at.has_begun = at.done + 1, 0


@kernel
def trace(
    field: Velocity,
    task: Task,
    space: Space,
    starts: Array,
    clock: Array,
    samples: Array,
    fates: Array,
    steps: int,
) -> bool:
    """Take up to this many steps, and return whether every line has finished.

    `starts` are states, and `samples` gets those at each `clock`, which ascends.
    """
    at = space.cursor[0]
    for _ in range(steps):
        if at.done == len(starts):
            return True
        if not at.has_begun:
            begin(field, task, space, starts[at.done])
        while at.sample < len(clock) and clock[at.sample] <= at.clock:
            store(samples, (at.done, at.sample), load(space.rows, STATE))
            at.sample += 1
        status = OK if at.sample == len(clock) else try_steps(field, task, space, clock[-1])
        if status != OK or at.sample == len(clock):
            finish(task, space, fates, status, STATE, at.clock)
            continue
        inside = share_inside(field, task, space)
        reached = at.clock + min(inside, 1.0) * at.taken
        while at.sample < len(clock) and clock[at.sample] < reached:
            interpolate(field, task, space, (clock[at.sample] - at.clock) / at.taken)
            store(samples, (at.done, at.sample), load(space.rows, BETWEEN))
            at.sample += 1
        if inside <= 1:
            interpolate(field, task, space, inside)
            finish(task, space, fates, LEFT, BETWEEN, reached)
        else:
            accept(field, space, clock[-1])
    return False
