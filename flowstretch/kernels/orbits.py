"""Tells closed lines from open ones.

A line is closed when it crosses the gate, the normal to the flow through its start, in the
direction in which it left and at the point where it left.
"""

import math

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.field import PSI_X, PSI_Y
from flowstretch.kernels.state import OTHER_CLOCK, X, Y
from flowstretch.kernels.stepper import interpolate
from flowstretch.kernels.workspace import CLOSED, OPEN, UNKNOWN, Batch, Task, Workspace

# ψ is monotonic along the gate for about one local length, so within this share of it no other
# branch of the same contour can pass.
_SAME_POINT = 0.05
_BISECTIONS = 48  # they place the crossing within a step to nearly double precision


@inline
def _past_gate(
    initial: Array, jets: Array, line: int, direction: float, x: float, y: float
) -> bool:
    u, v = jets[PSI_Y, line], -jets[PSI_X, line]
    return direction * (u * (x - initial[X, line]) + v * (y - initial[Y, line])) >= 0


@inline
def may_return(task: Task, batch: Batch, work: Workspace, lane: int) -> bool:
    """Whether this step crosses the gate near the start."""
    line = work.lanes[lane].line
    x, y = work.state[X, lane], work.state[Y, lane]
    end_x, end_y = work.end[X, lane], work.end[Y, lane]
    to_start = (x - batch.initial[X, line]) ** 2 + (y - batch.initial[Y, line]) ** 2
    return (
        batch.fates[line].orbit != CLOSED
        and to_start <= 4 * ((end_x - x) ** 2 + (end_y - y) ** 2)
        and not _past_gate(batch.initial, batch.initial_jets, line, task.direction, x, y)
        and _past_gate(batch.initial, batch.initial_jets, line, task.direction, end_x, end_y)
    )


@inline
def update_orbit(task: Task, batch: Batch, work: Workspace, lane: int) -> None:
    """Record what an accepted step shows about the orbit."""
    tracked = work.lanes[lane]
    line, fate = tracked.line, batch.fates[tracked.line]
    start_x, start_y = batch.initial[X, line], batch.initial[Y, line]
    away = (work.end[X, lane] - start_x) ** 2 + (work.end[Y, lane] - start_y) ** 2
    if fate.orbit == UNKNOWN and away >= task.escape_distance**2:
        fate.orbit = OPEN
    if not tracked.returning:
        return

    fraction, width, x, y = 0.5, 0.25, 0.0, 0.0
    for _ in range(_BISECTIONS):
        x = interpolate(work.state, work.dense, X, lane, fraction)
        y = interpolate(work.state, work.dense, Y, lane, fraction)
        past = _past_gate(batch.initial, batch.initial_jets, line, task.direction, x, y)
        fraction += -width if past else width
        width *= 0.5
    if math.hypot(x - start_x, y - start_y) < _SAME_POINT * tracked.initial_length:
        fate.orbit = CLOSED
        if task.by_distance:
            fate.period = abs(interpolate(work.state, work.dense, OTHER_CLOCK, lane, fraction))
        else:
            fate.period = tracked.clock + fraction * work.step[lane]
