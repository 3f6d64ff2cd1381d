"""The life of a line in its lane: admission, the choice of each step, sampling, and its end."""

import math

import numpy as np

from flowstretch.kernels.compiling import inline
from flowstretch.kernels.equations import COMPANION, X, Y
from flowstretch.kernels.field import JET, PSI, PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY
from flowstretch.kernels.stepper import interpolate
from flowstretch.kernels.workspace import (
    FAILED,
    IDLE,
    NO_DATA,
    OK,
    STAGNANT,
    UNKNOWN,
    Batch,
    Task,
    Workspace,
)

_EPSILON = float(np.finfo(float).eps)
_STAGNANT_NOISE = 1e-4  # a line stops when rounding alone makes this relative error
_EDGE_RESOLUTION = 1e-6  # in local lengths: how near a line gets to the end of the data
_MOST_SHRINKING, _MOST_GROWTH = 0.25, 4.0
RUNNING = -1


@inline
def admit(batch: Batch, work: Workspace, lane: int) -> None:
    """Put the next line of the batch in an idle lane."""
    tracked, line = work.lanes[lane], work.admitted[0]
    work.admitted[0] += 1
    tracked.line, tracked.sample, tracked.clock, tracked.hesitant = line, 0, 0.0, 0
    work.contour[lane] = batch.initial_jets[PSI, line]
    for row in range(len(work.state)):
        work.state[row, lane] = batch.initial[row, line]
    for part in range(JET):
        work.jets[part, lane] = batch.initial_jets[part, line]


@inline
def release(batch: Batch, work: Workspace, lane: int, status: int) -> None:
    """Record how and where the lane's line ended."""
    tracked = work.lanes[lane]
    fate = batch.fates[tracked.line]
    fate.status, fate.clock, fate.companion = status, tracked.clock, work.state[COMPANION, lane]
    fate.x, fate.y = work.state[X, lane], work.state[Y, lane]
    tracked.line = IDLE


@inline
def plan_step(task: Task, batch: Batch, work: Workspace, lane: int) -> int:
    """Set the lane's next step and its tolerances. Returns RUNNING, or the line's last status."""
    tracked, jets = work.lanes[lane], work.jets
    fate = batch.fates[tracked.line]
    speed = math.sqrt(jets[PSI_X, lane] ** 2 + jets[PSI_Y, lane] ** 2)
    gradient = math.sqrt(
        jets[PSI_XX, lane] ** 2 + 2 * jets[PSI_XY, lane] ** 2 + jets[PSI_YY, lane] ** 2
    )
    if not speed + gradient < np.inf:
        return NO_DATA

    # Samples that fall on the end of a step, or on the start, need no interpolation.
    while tracked.sample < len(batch.marks) and batch.marks[tracked.sample] <= tracked.clock:
        for row in range(len(work.state)):
            batch.samples[row, tracked.line, tracked.sample] = work.state[row, lane]
        tracked.sample += 1

    reach = abs(work.state[X, lane]) + abs(work.state[Y, lane])
    noise = _EPSILON * (32 * task.speed_scale + gradient * reach) / speed
    # Past a saddle, F is set by the gap in ψ to the separatrix, which is about V²/|∇u|.
    eddy_flux = task.speed_scale * task.length_scale if task.length_scale < np.inf else 0.0
    contour_noise = _EPSILON * (abs(jets[PSI, lane]) + eddy_flux) * gradient / speed**2
    if not noise + contour_noise < _STAGNANT_NOISE:
        return STAGNANT
    if tracked.sample == len(batch.marks) or (task.until_classified and fate.orbit != UNKNOWN):
        return OK

    # F depends on the relative error of the speed, so positions are held to a share of the
    # distance over which the speed changes. That also makes the steps independent of units.
    tracked.local_length = min(task.length_scale, speed / gradient)
    work.tolerance[lane] = task.tolerance + noise
    work.position_tolerance[lane] = work.tolerance[lane] * tracked.local_length
    tracked.speed = 1.0 if task.by_distance else speed
    if fate.steps == 0:
        work.initial_speed[lane], tracked.initial_length = speed, tracked.local_length
        tracked.step = 2 * task.tolerance**0.125 * tracked.local_length / tracked.speed

    step = min(tracked.step, task.longest_stride / tracked.speed)
    tracked.next_clock = min(tracked.clock + step, batch.marks[-1])
    work.step[lane] = tracked.next_clock - tracked.clock
    fate.steps += 1
    return RUNNING if work.step[lane] > 0 and fate.steps <= task.max_steps else FAILED


@inline
def adapt_step(work: Workspace, lane: int) -> int:
    """Choose the size of the next step from the error of this one."""
    tracked, error, step = work.lanes[lane], work.error[lane], work.step[lane]
    if math.isnan(error):  # a stage fell where there is no data: creep up to the edge
        factor = _MOST_SHRINKING
        if step * tracked.speed < _EDGE_RESOLUTION * tracked.local_length:
            return NO_DATA
    else:
        factor = max(_MOST_SHRINKING, work.factors[1 if error <= 1 else 0, lane])
    tracked.step = step * min(factor, 1.0 if tracked.hesitant else _MOST_GROWTH)
    tracked.hesitant = not error <= 1
    return RUNNING


@inline
def write_samples(batch: Batch, work: Workspace, lane: int) -> None:
    """Interpolate the samples that fall inside an accepted step."""
    tracked = work.lanes[lane]
    while batch.marks[tracked.sample] < tracked.next_clock:
        fraction = (batch.marks[tracked.sample] - tracked.clock) / work.step[lane]
        for row in range(len(work.state)):
            value = interpolate(work.state, work.dense, row, lane, fraction)
            batch.samples[row, tracked.line, tracked.sample] = value
        tracked.sample += 1


@inline
def commit_step(work: Workspace, lane: int) -> None:
    work.lanes[lane].clock = work.lanes[lane].next_clock
    for row in range(len(work.state)):
        work.state[row, lane] = work.end[row, lane]
    for part in range(JET):
        work.jets[part, lane] = work.end_jets[part, lane]
