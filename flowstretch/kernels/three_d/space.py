"""What a thread works in as it follows a 3D line, and what both of its steppers measure."""

from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.packs import LANES, Pack, aligned_zeros, load, store, total
from flowstretch.kernels.three_d.cells import AIM, over_clear_way
from flowstretch.kernels.three_d.equations import (
    CARTESIAN,
    OTHER_CLOCK,
    F,
    Task,
    dot,
    rates_of,
    vector,
)
from flowstretch.kernels.three_d.jets import write_jet
from flowstretch.kernels.three_d.spline import new_scratch
from flowstretch.kernels.three_d.velocity import CELLS, Velocity

OK, LEFT, STAGNANT, FAILED = range(4)
# The rows of the work array. A stepper has the first ones: the rates at STATE, and then its own.
STATE, NEXT, NEXT_RATES, BETWEEN, _FIXED, _BY_VALUE, _BY_RATE, _IN_F = range(24, 32)

_LONGEST_STEP = 2  # in the flow's length, so that none is passed unseen
_ROUNDING = 2e-15  # of a coordinate or a clock; no tolerance asks for less than it blurs

# `done` counts the lines or particles that are finished, and the rest is of the present one.
CURSOR = np.dtype(
    [
        (name, "i8")
        for name in ("done", "sample", "plane", "steps", "has_begun", "has_terms", "has_history")
    ]
    + [(name, "f8") for name in ("clock", "step", "taken", "growth", "next_kick", "interval")]
    + [("counter", "u8")]
)
FATE = np.dtype([("status", "i8"), *((name, "f8") for name in ("time", "x", "y", "z"))])


class Space(NamedTuple):
    """What one thread works in."""

    rows: Array
    scratch: Array
    jet: Array
    cursor: Array


def new_space(task: Task) -> Space:
    rows = aligned_zeros(_IN_F + 1, LANES)
    rows[_FIXED] = rows[_BY_VALUE] = 1
    rows[_FIXED, [0, 1, 2, OTHER_CLOCK]] = task.length**2
    rows[_BY_VALUE, :F], rows[_BY_VALUE, OTHER_CLOCK] = 0, (_ROUNDING / task.tolerance) ** 2
    if task.by_distance:
        rows[_FIXED, OTHER_CLOCK], rows[_BY_RATE, OTHER_CLOCK] = 0, task.length**2
    if task.traced == CARTESIAN:
        rows[_IN_F, F:OTHER_CLOCK], rows[_BY_VALUE, F:OTHER_CLOCK] = 1, 0
    return Space(rows, new_scratch(), aligned_zeros(2 * LANES), np.zeros(3, CURSOR)[1:])


@kernel
def evaluate(field: Velocity, task: Task, space: Space, state: int, stage: int) -> None:
    write_jet(field, vector(space.rows[state], 0), space.scratch, space.jet)
    store(space.rows, stage, rates_of(task, load(space.rows, state), load(space.jet, 0)))


@inline
def error_weights(task: Task, rows: Array, state: Pack) -> Pack:
    """Return one over the square of each entry's tolerance. F's entries share the size of F."""
    squares, rates, in_f = state * state, load(rows, 0), load(rows, _IN_F)
    sizes = (
        load(rows, _FIXED) + load(rows, _BY_VALUE) * squares + load(rows, _BY_RATE) * rates * rates
    )
    blur = (_ROUNDING / task.length) ** 2 * dot(vector(state, 0), vector(state, 0))
    return 1.0 / ((task.tolerance**2 + blur) * (sizes + in_f * total(in_f * squares)))


@inline
def longest_step(field: Velocity, task: Task, rows: Array) -> float:
    if field.form == CELLS:  # the flow's length may be a cell's thickness, which is far too short
        return AIM / over_clear_way(field, vector(rows[STATE], 0), vector(rows[0], 0))
    speed = 1.0 if task.by_distance else abs(rows[0, OTHER_CLOCK])
    return float(_LONGEST_STEP * task.length / speed)
