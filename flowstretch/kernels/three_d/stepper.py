"""Steps along a 3D streamline, up to its samples and the ends of its box."""

import math

from flowstretch.common.arrays import Array, Triple
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.packs import LANES, by_lane, load, store
from flowstretch.kernels.three_d import adams, runge_kutta
from flowstretch.kernels.three_d.equations import OTHER_CLOCK, Task, dot, vector
from flowstretch.kernels.three_d.space import (
    BETWEEN,
    FAILED,
    LEFT,
    NEXT,
    NEXT_RATES,
    OK,
    STAGNANT,
    STATE,
    Space,
    evaluate,
    longest_step,
)
from flowstretch.kernels.three_d.velocity import CELLS, NO_AXIS, Velocity

_LEAST_SPEED = 1e-12  # of the flow's; the direction of a slower line is rounding
_SLOWNESS_AT_REST = 1e9  # the flow's speed over that of a line whose steps fail there
_BISECTIONS = 45


@inline
def begin(field: Velocity, task: Task, space: Space, state: Array) -> None:
    at = space.cursor[0]
    for entry in range(LANES):
        space.rows[STATE, entry] = state[entry] if entry < len(state) else 0.0
    at.sample, at.plane, at.steps, at.has_begun, at.clock = 0, 0, 0, 1, 0.0
    evaluate(field, task, space, STATE, 0)
    at.step = longest_step(field, task, space.rows) / 8


@inline
def try_steps(field: Velocity, task: Task, space: Space, end: float) -> int:
    """Find the next state, with the clock at most at `end`. Return the line's status."""
    rows, at = space.rows, space.cursor[0]
    pace = abs(rows[0, OTHER_CLOCK])
    if (1 / pace if task.by_distance else pace) < _LEAST_SPEED * task.speed:
        return STAGNANT
    longest = longest_step(field, task, rows)
    if not at.has_history:  # Adams' steps are short, and need not wait for the latest rates
        at.step = min(at.step, longest)
    wished = at.step
    while at.steps < task.max_steps and at.clock + at.step > at.clock:
        at.steps, at.taken, tried = at.steps + 1, min(at.step, end - at.clock), at.step
        if at.has_history:
            has_passed = adams.try_step(field, task, space)
        else:
            has_passed = runge_kutta.try_step(field, task, space)
        if has_passed:
            if tried < wished:  # after a failure
                at.step = min(at.step, tried)
            if at.taken < tried:  # the end cut it short
                at.step = max(at.step, tried)
            if at.has_history:
                at.step = min(at.step, longest)
            return OK
    # Towards a stagnation point, the steps in distance fall below the rounding of the clock.
    return STAGNANT if task.by_distance and pace * task.speed > _SLOWNESS_AT_REST else FAILED


@kernel
def interpolate(field: Velocity, task: Task, space: Space, share: float) -> None:
    """Write the state at this share of the step into the row BETWEEN."""
    if space.cursor[0].has_history:
        adams.interpolate(space, share)
    else:
        runge_kutta.interpolate(field, task, space, share)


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
    for axis in range(3 * (field.open_axis != NO_AXIS)):
        # Only a step's error can cross a wall, or leave one.
        (low, high), before = ends_of(field, axis), rows[STATE, axis]
        if axis != field.open_axis and not low < before < high:
            rows[NEXT, axis] = before
        if not low <= rows[NEXT, axis] <= high:
            rows[NEXT, axis] = min(max(rows[NEXT, axis], low), high)
    store(rows, STATE, load(rows, NEXT))
    store(rows, 0, load(rows, NEXT_RATES))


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
    space = Space(by_lane((space.rows,))[0], space.scratch, space.jet, space.cursor)
    at = space.cursor[0]
    for _ in range(steps):
        if at.done == len(starts):
            return True
        if not at.has_begun:
            begin(field, task, space, starts[at.done])
            at.has_history = field.form != CELLS
            if at.has_history:
                adams.begin(task, space)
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
