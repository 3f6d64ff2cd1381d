"""Particles in a 3D flow: exact advection, with a kick of noise in the middle of each time step."""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Triple
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.random import GOLDEN, QUANTILES, normal, scrambled, uniform
from flowstretch.kernels.solutes.advection import TINY
from flowstretch.kernels.solutes.noise import Spreading
from flowstretch.kernels.three_d.equations import (
    OTHER_CLOCK,
    Task,
    dot,
    plus,
    vector,
    write,
)
from flowstretch.kernels.three_d.noise import disperse, folded
from flowstretch.kernels.three_d.space import (
    BETWEEN,
    FAILED,
    LEFT,
    NEXT,
    OK,
    STAGNANT,
    STATE,
    Space,
    evaluate,
)
from flowstretch.kernels.three_d.stepper import (
    accept,
    begin,
    crossing,
    ends_of,
    finish,
    interpolate,
    share_inside,
    try_steps,
)
from flowstretch.kernels.three_d.velocity import NO_AXIS, Velocity

UNFINISHED = FAILED + 1


class Plan(NamedTuple):
    times: Array
    planes: Array
    axis: Triple  # along which the planes are measured
    spreading: Spreading
    step: float  # infinite without noise
    longest_path: float  # after the last time, in search of planes or of the outlet
    horizon: float  # likewise, in time


class Batch(NamedTuple):
    starts: Array
    keys: Array
    positions: Array  # (particle, time, axis)
    arrivals: Array  # (particle, plane)
    fates: Array


@inline
def _next_counter(space: Space) -> np.uint64:
    at = space.cursor[0]
    at.counter += GOLDEN
    return np.uint64(at.counter)


@inline
def _normal(space: Space) -> float:
    return normal(QUANTILES, scrambled(_next_counter(space)))


@kernel
def _kick(field: Velocity, plan: Plan, space: Space) -> float:
    """Move the particle, and return the farthest that it got along the axis meanwhile."""
    start, interval = vector(space.rows[STATE], 0), space.cursor[0].interval
    diffusivity, longitudinal, transverse = plan.spreading
    spread = Spreading(diffusivity * interval, longitudinal * interval, transverse * interval)
    noise = _normal(space), _normal(space), _normal(space)
    end = disperse(field, spread, (start, noise), space.scratch, space.jet)
    write(space.rows[STATE], 0, folded(field, end)[0])
    # This is the maximum of a Brownian bridge. The jet is the last one of the move.
    velocity = vector(space.jet, 0)
    speed, excess = math.sqrt(dot(velocity, velocity)) + TINY, longitudinal - transverse
    bear = transverse * speed + excess * dot(plan.axis, velocity) ** 2 / speed
    gain, variance = dot(plan.axis, plus(end, -1.0, start)), 2 * interval * (diffusivity + bear)
    depth = -2 * math.log(1 - uniform(_next_counter(space)))
    return dot(plan.axis, start) + (gain + math.sqrt(gain**2 + variance * depth)) / 2


@inline
def _arrive_by_a_kick(plan: Plan, space: Space, arrivals: Array, farthest: float) -> None:
    """The kick stands for a whole step, so the arrival is at any time in that."""
    at = space.cursor[0]
    time = at.clock + at.interval * (uniform(_next_counter(space)) - 0.5)
    while at.plane < len(plan.planes) and plan.planes[at.plane] <= farthest:
        if at.plane and arrivals[at.plane - 1] > time:
            time = arrivals[at.plane - 1]
        arrivals[at.plane], at.plane = time, at.plane + 1


@inline
def _schedule(plan: Plan, space: Space) -> None:
    """Cut the time up to the next sample into even steps."""
    at = space.cursor[0]
    at.interval = plan.step
    if at.sample < len(plan.times) and plan.step < math.inf:
        span = plan.times[at.sample] - at.clock
        at.interval = span / max(np.ceil(span / plan.step), 1.0)
    at.next_kick = at.clock + at.interval / 2


@inline
def _is_done(plan: Plan, space: Space) -> bool:
    at = space.cursor[0]
    has_stops = len(plan.times) + len(plan.planes) > 0
    return has_stops and at.sample == len(plan.times) and at.plane == len(plan.planes)


@kernel
def _advect(
    field: Velocity, task: Task, plan: Plan, batch: Batch, space: Space, end: float
) -> None:
    """Take one step with the flow. It may finish the particle."""
    at, status = space.cursor[0], try_steps(field, task, space, end)
    if status == STAGNANT and end < math.inf:
        at.clock = end
        return
    if status != OK:
        finish(task, space, batch.fates, FAILED, STATE, at.clock)
        return
    inside, farthest = share_inside(field, task, space), dot(plan.axis, vector(space.rows[NEXT], 0))
    while at.plane < len(plan.planes) and plan.planes[at.plane] <= farthest:
        share = crossing(field, task, space, plan.axis, plan.planes[at.plane])
        if share > inside + 1e-6:
            break
        batch.arrivals[at.done, at.plane], at.plane = at.clock + share * at.taken, at.plane + 1
    if inside > 1:
        accept(field, space, end)
        return
    interpolate(field, task, space, inside)
    status = OK if _is_done(plan, space) else LEFT
    finish(task, space, batch.fates, status, BETWEEN, at.clock + inside * at.taken)


@kernel
def follow(field: Velocity, task: Task, plan: Plan, batch: Batch, space: Space, steps: int) -> bool:
    """Take up to this many steps, and return whether every particle has finished."""
    at, state = space.cursor[0], space.rows[STATE]
    for _ in range(steps):
        if at.done == len(batch.starts):
            return True
        if not at.has_begun:
            begin(field, task, space, batch.starts[at.done])
            at.counter, along = batch.keys[at.done], dot(plan.axis, vector(state, 0))
            while at.plane < len(plan.planes) and plan.planes[at.plane] <= along:
                if plan.planes[at.plane] == along:
                    batch.arrivals[at.done, at.plane] = 0.0
                at.plane += 1
            _schedule(plan, space)
        due = plan.times[at.sample] if at.sample < len(plan.times) else math.inf
        is_overdue = at.clock > plan.horizon or state[OTHER_CLOCK] > plan.longest_path
        if at.clock >= due:
            write(batch.positions[at.done, at.sample], 0, vector(state, 0))
            at.sample += 1
            _schedule(plan, space)
        elif _is_done(plan, space) or (is_overdue and due == math.inf):
            status = OK if _is_done(plan, space) else UNFINISHED
            finish(task, space, batch.fates, status, STATE, at.clock)
        elif at.clock >= at.next_kick:
            farthest, at.next_kick = _kick(field, plan, space), at.next_kick + at.interval
            if field.open_axis != NO_AXIS:  # a plane beyond the outlet is never reached
                low, high = ends_of(field, field.open_axis)
                farthest = min(farthest, (high if plan.axis[field.open_axis] > 0 else -low))
            _arrive_by_a_kick(plan, space, batch.arrivals[at.done], farthest)
            evaluate(field, task, space, STATE, 0)
        else:
            _advect(field, task, plan, batch, space, min(due, at.next_kick))
    return False
